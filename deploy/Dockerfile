# From the top of the checkout: docker build --file deploy/Dockerfile --tag seqforest:0.1.0 .

FROM python:3.11-slim-bookworm AS install
ARG EXTRAS=hmm,s3
WORKDIR /src
COPY . .
RUN python -m venv /opt/seqforest \
    && /opt/seqforest/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
# The oldest processor that will run the image, as LLVM names it. x86-64-v3 has AVX2.
ARG CPU=x86-64-v3
# Without both NUMBA variables, the kernels would suit only the machine that built the image.
ENV PATH=/opt/seqforest/bin:$PATH \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    SEQFOREST_KERNEL_CACHE=/opt/seqforest/kernels \
    SEQFOREST_CACHE=/var/cache/seqforest
COPY --from=install /opt/seqforest /opt/seqforest
RUN seqforest warm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /nonexistent seqforest \
    && install --directory --owner 10001 --group 10001 /var/lib/seqforest /var/cache/seqforest
USER 10001:10001
WORKDIR /var/lib/seqforest
EXPOSE 50051 50052 50053 9151 9152 9153
ENTRYPOINT ["seqforest"]
CMD ["--help"]
