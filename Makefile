# Every target makes the virtual environment that it needs. `make help` lists them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCE := core builder shard_server router cli
KERNEL_TESTS := tests/index tests/search tests/builder tests/sequences tests/output tests/scored \
    tests/structures \
    tests/analysis/test_analyses_against_naive.py tests/analysis/test_long_repeats.py \
    tests/updates/test_as_fresh.py tests/updates/test_writer.py
SERVICE_TESTS := tests/services tests/builder_service tests/cluster
SYSTEM_TESTS := tests/deploy tests/page tests/network
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help install dev demo test test-services test-system test-bounds lint format protos bench \
    bench-long fuzz packaging constraints clean

help:
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1:\2/p' Makefile | awk -F: '{printf "make %-14s %s\n", $$1, $$2}'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	    echo "seqforest needs Python 3.11 or later. Name one: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --constraint constraints.txt --editable '.[dev]'
	@touch $(VENV)/.installed $@

# pip compiles what it copies, but not an editable checkout. Under PYTHONDONTWRITEBYTECODE
# nothing else would, and every command would start by compiling its own modules.
install: $(VENV)/.installed ## install the command as .venv/bin/seqforest
	@$(BIN)/python -m compileall -q $(SOURCE)

dev: $(VENV)/.installed-dev install ## add the test and lint tools

demo: install ## index phage lambda, serve it, search through the router
	@$(BIN)/python examples/demo.py

test: dev ## test the library and the command, on all cores; ARGS goes to pytest
	$(BIN)/pytest --numprocesses auto $(addprefix --ignore=,$(SERVICE_TESTS) $(SYSTEM_TESTS)) $(ARGS)

test-services: dev ## test routers, shard servers, builders, Dask and S3 as real processes
	$(BIN)/pytest --numprocesses auto $(SERVICE_TESTS) $(ARGS)

test-system: dev ## test the deployment files, the search page and networks; see .ci/tools
	PATH="$(CURDIR)/.cache/tools/bin:$$PATH" \
	    $(BIN)/pytest --numprocesses auto --dist loadfile $(wildcard $(SYSTEM_TESTS)) $(ARGS)

test-bounds: dev ## run the kernel tests with array bounds checked
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest --numprocesses auto $(KERNEL_TESTS) $(ARGS)

lint: dev ## check style, types, import layers, protos and their stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy benchmarks examples $(wildcard fuzz)
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/python protos/generate.py --check

format: dev ## apply ruff's fixes and formatting
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

protos: dev ## generate the gRPC stubs from protos/
	$(BIN)/python protos/generate.py

bench: dev ## measure against Vmatch, Bowtie and others; for example ARGS='exact --runs 1'
	$(BIN)/python -m benchmarks $(ARGS)

bench-long: install ## build billions of synthetic bases, on 45 GB of disk; for example ARGS=genome
	$(BIN)/python -m benchmarks --long $(ARGS)

fuzz: install ## fuzz the readers with atheris; for example ARGS='queries --seconds 60'
	$(PIP_INSTALL) --constraint constraints.txt --editable '.[fuzz]'
	$(BIN)/python -m fuzz $(ARGS)

packaging: dev ## install from a wheel and from git, and run the demo with each
	bash .ci/packaging $(BIN)/python

constraints: ## pin the newest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear .cache/resolve
	.cache/resolve/bin/python -m pip install --quiet --editable '.[dev,fuzz]'
	{ echo '# Written by `make constraints`.'; \
	    .cache/resolve/bin/python -m pip freeze --exclude-editable; } > .cache/resolve/pins
	mv .cache/resolve/pins constraints.txt
	rm -rf .cache/resolve

clean: ## remove .venv, the tools in .cache and the benchmarks' data
	rm -rf .venv .cache dist
