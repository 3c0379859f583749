"""The client of a builder service."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import BinaryIO, Self

import grpc

from seqforest.credentials import Credentials
from seqforest.errors import InputError, UnavailableError
from seqforest.jobs import Job, Observer, Upload
from seqforest.results import FOREST, IndexInfo
from seqforest.rpc.channel import open_channel
from seqforest.rpc.jobs import read_job
from seqforest.rpc.local_files import CHUNK_BYTES, check_files, open_file, unreadable
from seqforest.rpc.status import from_status
from seqforest.rpc.text import text_fields
from seqforest.v1 import build_pb2 as pb
from seqforest.v1.build_pb2_grpc import BuildServiceStub

_RETRY_SECONDS = 0.2

logger = logging.getLogger(__name__)


class BuilderClient:
    """The builder service at grpc://HOST:PORT or grpcs://HOST:PORT. It connects on first use.

    timeout_seconds bounds each call but uploads and watches, which take as long as they take.
    A watch that loses the service waits reconnect_seconds for it to come back.
    """

    def __init__(
        self,
        target: str,
        *,
        timeout_seconds: float | None = None,
        reconnect_seconds: float = 60,
        credentials: Credentials | None = None,
    ) -> None:
        self._channel = open_channel(target, credentials)
        self._stub = BuildServiceStub(self._channel)
        self._peer = f"the builder at {target}"
        self._timeout_seconds = timeout_seconds
        self._reconnect_seconds = reconnect_seconds

    def upload(self, file: BinaryIO, name: str) -> Upload:
        """Send the rest of an open file. name stands for it in messages and in the index."""
        failures: list[Exception] = []

        def parts() -> Iterator[pb.UploadRequest]:
            try:
                yield pb.UploadRequest(**text_fields("name", name))
                while data := file.read(CHUNK_BYTES):
                    yield pb.UploadRequest(data=data)
                yield pb.UploadRequest(last=True)
            except Exception as failure:  # gRPC reads this on a thread, and would only log it
                failures.append(failure)

        call = self._stub.Upload.future(parts())
        try:
            reply = call.result()
        except grpc.RpcError as failure:
            if failures and isinstance(failures[0], OSError):
                raise unreadable(name, failures[0]) from None
            raise (failures[0] if failures else from_status(failure, self._peer)) from None
        finally:
            call.cancel()
        return Upload(reply.upload_id, reply.size_bytes)

    def upload_files(self, paths: Sequence[str | os.PathLike[str]]) -> list[Upload]:
        """Send local files under the names that a local build gives them. "-" is standard input."""
        given = [paths] if isinstance(paths, str | os.PathLike) else paths
        names = [os.fspath(path) for path in given]
        check_files(names)
        uses = Counter(map(os.path.basename, set(names)))
        uploads = {}
        for path in dict.fromkeys(names):
            # Files of one name are told apart by their folders.
            clashes = path != "-" and uses[os.path.basename(path)] > 1
            with open_file(path) as file:
                uploads[path] = self.upload(file, os.path.abspath(path) if clashes else path)
        return [uploads[path] for path in names]

    def submit(
        self,
        inputs: Sequence[Upload | str],
        output: str,
        *,
        alphabet: str | None = None,
        shards: int = 1,
        memory_bytes: int | None = None,
        threads: int | None = None,
        circular: bool = False,
        qualify_names: bool = False,
        force: bool = False,
        structure: str = FOREST,
        request_id: str = "",
    ) -> Job:
        """Queue a build. A str names a file on the server. One request_id makes one job."""
        try:
            build = pb.BuildJob(
                inputs=[
                    pb.JobInput(upload_id=each.id)
                    if isinstance(each, Upload)
                    else pb.JobInput(name=each)
                    for each in ([inputs] if isinstance(inputs, str | Upload) else inputs)
                ],
                output=output,
                alphabet=alphabet or "",
                shards=shards,
                memory_bytes=memory_bytes or 0,
                threads=threads or 0,
                circular=circular,
                qualify_names=qualify_names,
                force=force,
                structure=structure,
            )
            request = pb.SubmitJobRequest(request_id=request_id, build=build)
        except ValueError as error:
            raise InputError(
                f"the job cannot be sent ({error}). Use UTF-8 names, and numbers in range."
            ) from None
        with self._errors():
            return read_job(self._stub.SubmitJob(request, self._timeout_seconds).job)

    def job(self, job_id: str) -> Job:
        with self._errors():
            reply = self._stub.GetJob(pb.GetJobRequest(id=job_id), self._timeout_seconds)
        return read_job(reply.job)

    def jobs(self) -> list[Job]:
        """Return every job, oldest first."""
        with self._errors():
            replies = self._stub.ListJobs(pb.ListJobsRequest(), self._timeout_seconds)
            return [read_job(reply.job) for reply in replies]

    def cancel(self, job_id: str) -> Job:
        """Stop a job and return it in its final state, which is not "cancelled" if it was done."""
        with self._errors():
            reply = self._stub.CancelJob(pb.CancelJobRequest(id=job_id), self._timeout_seconds)
        return read_job(reply.job)

    def watch(self, job_id: str) -> Iterator[Job]:
        """Yield the job now and as it changes, until it has ended."""
        reached, give_up = False, 0.0
        while True:
            call = self._stub.WatchJob(pb.WatchJobRequest(id=job_id))
            try:
                with self._errors():
                    for reply in call:
                        reached = True
                        yield read_job(reply.job)
                return
            except UnavailableError:
                if reached and self._reconnect_seconds:
                    logger.warning("lost %s; waiting for it to come back", self._peer)
                    reached, give_up = False, time.monotonic() + self._reconnect_seconds
                if time.monotonic() >= give_up:
                    raise
                time.sleep(_RETRY_SECONDS)
            finally:
                call.cancel()

    def wait(self, job_id: str, observer: Observer | None = None) -> IndexInfo:
        """Follow a job as if it were a local build: report progress, log warnings, raise errors."""
        before: Job | None = None
        for job in self.watch(job_id):
            for warning in job.warnings[len(before.warnings) if before else 0 :]:
                logger.warning("%s", warning)
            seen = before.phases if before and before.attempts == job.attempts else ()
            for progress in job.phases:
                if observer and progress not in seen:
                    observer(progress)
            before = job
        return (before or self.job(job_id)).result()

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None
