"""build."""

from __future__ import annotations

import contextlib
import os
import time
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from seqforest.results import FOREST, STRUCTURES
from seqforest_cli import access_options
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_threads,
    address,
    index_folder,
    size_bytes,
    whole_number,
)
from seqforest_cli.console import say, warn
from seqforest_cli.progress import progress_display, summary

if TYPE_CHECKING:
    from seqforest import IndexInfo
    from seqforest.jobs import Observer, Progress
    from seqforest_builder.metrics import BuildMetrics


def _plain_file(path: str) -> str:
    """The metrics file is replaced by renaming, which would do away with a device or a link."""
    if os.path.islink(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise ArgumentTypeError(f"{path!r} is not a plain file")
    return path


def declare_build(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a file, compressed or not; - is standard input")
    add("-o", "--output", type=index_folder, required=True, metavar="INDEX", help="a new folder")
    add("--alphabet", choices=("dna", "protein", "text"), help="default: detected from the input")
    add("--structure", choices=STRUCTURES, default=FOREST, help="default: %(default)s")
    add("--shards", type=whole_number(1), default=1, metavar="N", help="default: 1")
    add("--memory", type=size_bytes, metavar="SIZE", help="the budget, such as 512M or 2G")
    add_threads(parser)
    add("--circular", action="store_true", help="let hits cross the origin of each record")
    add("--force", action="store_true", help="replace the index that is there")
    add("--qualify-names", action="store_true", help="put its file's name before each record's")
    add("--metrics", type=address, metavar="HOST:PORT", help="serve Prometheus metrics meanwhile")
    add("--metrics-file", type=_plain_file, metavar="PATH", help="write them here at the end")
    add("-q", "--quiet", action="store_true", help="show no progress and no summary")
    add("--scheduler", metavar="ADDRESS", help="sort on this Dask cluster")
    add = parser.add_argument_group("through a builder service").add_argument
    add("--builder", metavar="TARGET", help="build on grpc://HOST:PORT, under its output root")
    add("--server-inputs", action="store_true", help="upload nothing: name files under its roots")
    add("--detach", action="store_true", help="print the job's id and leave it to run")
    add("--request-id", metavar="ID", help="make the command safe to repeat: one id, one job")
    access_options.declare_client(parser, " or metrics")


@contextlib.contextmanager
def _metrics(arguments: Namespace) -> Iterator[Observer]:
    from seqforest_builder.metrics import BuildMetrics

    metrics, listen, path = BuildMetrics(), arguments.metrics, arguments.metrics_file
    with contextlib.ExitStack() as stack:
        if listen:
            access = access_options.metrics_access(arguments)
            bound = stack.enter_context(metrics.serve(listen, access))
            say(f"seqforest: metrics http{'s' * access.is_secure}://{bound}/metrics")
        if path:
            # A path that cannot be written should fail now, not when the build is over.
            metrics.write(path)
            stack.callback(_write_last_metrics, metrics, path)
        yield metrics


def _write_last_metrics(metrics: BuildMetrics, path: str) -> None:
    """The build's own outcome, good or bad, must not be hidden by a failure here."""
    from seqforest import BuildError

    try:
        metrics.write(path)
    except BuildError as error:
        warn(str(error))


def _check_usage(arguments: Namespace) -> None:
    if arguments.builder is None:
        for name in ("server_inputs", "detach", "request_id"):
            if getattr(arguments, name):
                raise UsageError(f"--{name.replace('_', '-')} needs --builder")
    elif arguments.scheduler:
        raise UsageError("a builder service uses its own scheduler: pass --scheduler to it")


def _build(arguments: Namespace, observer: Observer) -> IndexInfo | None:
    if arguments.builder is not None:
        from seqforest_cli.jobs import build_remotely

        return build_remotely(arguments, observer)
    from seqforest_builder import build
    from seqforest_builder.options import BuildOptions

    options = BuildOptions(
        alphabet=arguments.alphabet,
        shards=arguments.shards,
        memory_bytes=arguments.memory,
        threads=arguments.threads,
        circular=arguments.circular,
        qualify_names=arguments.qualify_names,
        force=arguments.force,
        structure=arguments.structure,
        scheduler=arguments.scheduler,
    )
    return build(arguments.inputs, arguments.output, options, observer)


def run_build(arguments: Namespace) -> None:
    began = time.monotonic()
    _check_usage(arguments)
    observers: list[Observer] = []

    def observe(progress: Progress) -> None:
        for observer in observers:
            observer(progress)

    with contextlib.ExitStack() as stack:
        if arguments.metrics or arguments.metrics_file:
            observers.append(stack.enter_context(_metrics(arguments)))
        if not arguments.quiet:
            observers.append(stack.enter_context(progress_display()))
        info = _build(arguments, observe)
    if info is not None and not arguments.quiet:
        say(summary(arguments.output, info, time.monotonic() - began))
