"""builder and jobs, and a build that a builder service runs."""

from __future__ import annotations

import time
from argparse import ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from seqforest_cli import access_options, server_options
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_threads,
    index_folder,
    seconds,
    size_bytes,
    whole_number,
)
from seqforest_cli.console import counted, say, show
from seqforest_cli.progress import progress_display, summary

if TYPE_CHECKING:
    from seqforest import IndexInfo
    from seqforest.builder_client import BuilderClient
    from seqforest.jobs import Job, Observer

_CALL_SECONDS = 60.0


def declare_builder(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--input-root",
        dest="input_roots",
        action="extend",
        nargs="+",
        default=[],
        metavar="DIR_OR_URL",
        help="let callers name files under this; may be repeated; without any, only uploads",
    )
    server_options.declare(parser, "builder")
    add("--memory", type=size_bytes, metavar="SIZE", help="the largest budget of a job or a write")
    add_threads(parser)
    add("--scheduler", metavar="ADDRESS", help="sort on this Dask cluster")
    add("--max-upload", type=size_bytes, default="64G", metavar="SIZE", help="default: 64G a file")
    add = parser.add_argument_group("to change one index").add_argument
    add("--index", type=index_folder, metavar="INDEX", help="take appends and deletes for this")
    add("--keep", type=whole_number(0), metavar="N", help="earlier generations; default: 10")
    add("--no-compaction", action="store_true", help="merge segments only when asked to")
    add = parser.add_argument_group("to build new indexes").add_argument
    add("--state", metavar="DIR", help="keep jobs and uploads here")
    add("--output-root", metavar="DIR_OR_URL", help="write indexes under this")
    add(
        "--keep-uploads",
        type=seconds,
        default=86400.0,
        metavar="SECONDS",
        help="how long an upload waits for its job; default: a day",
    )
    server_options.finish(parser)


def run_builder(arguments: Namespace) -> None:
    if (arguments.state is None) != (arguments.output_root is None):
        raise UsageError("--state and --output-root go together")
    if arguments.index is None and arguments.state is None:
        raise UsageError("pass --index to change an index, or --state and --output-root to build")
    if arguments.index is None and (arguments.keep is not None or arguments.no_compaction):
        raise UsageError("--keep and --no-compaction need --index")
    from seqforest.updates import DEFAULT_KEEP
    from seqforest_builder.service import server

    settings = server.Settings(
        index=arguments.index,
        keep=DEFAULT_KEEP if arguments.keep is None else arguments.keep,
        compaction=not arguments.no_compaction,
        state=arguments.state,
        output_root=arguments.output_root,
        input_roots=arguments.input_roots,
        serving=server_options.serving(arguments, "builder"),
        memory_bytes=arguments.memory,
        threads=arguments.threads,
        scheduler=arguments.scheduler,
        max_upload_bytes=arguments.max_upload,
        keep_uploads_seconds=arguments.keep_uploads,
    )
    server.run_builder(settings)


def _connect(arguments: Namespace, target: str) -> BuilderClient:
    from seqforest.builder_client import BuilderClient

    target = target if "://" in target else f"grpc://{target}"
    credentials = access_options.credentials(arguments, target)
    return BuilderClient(target, timeout_seconds=_CALL_SECONDS, credentials=credentials)


def build_remotely(arguments: Namespace, observer: Observer) -> IndexInfo | None:
    """Run the build command's job on arguments.builder. Return None if it is left to run."""
    from seqforest import SeqforestError, UnavailableError

    with _connect(arguments, arguments.builder) as builder:
        local = [path for path in arguments.inputs if "://" not in path]
        local = [] if arguments.server_inputs else local
        if local and not arguments.quiet:
            say(f"uploading {counted(len(local), 'file')}")
        uploads = dict(zip(local, builder.upload_files(local), strict=True))
        job = builder.submit(
            [uploads.get(path, path) for path in arguments.inputs],
            arguments.output,
            alphabet=arguments.alphabet,
            shards=arguments.shards,
            memory_bytes=arguments.memory,
            threads=arguments.threads,
            circular=arguments.circular,
            qualify_names=arguments.qualify_names,
            force=arguments.force,
            structure=arguments.structure,
            request_id=arguments.request_id or "",
        )
        if arguments.detach:
            show(job.id)
            return None
        hint = f"seqforest jobs {arguments.builder} --watch {job.id}"
        try:
            if not arguments.quiet:
                say(f"submitted job {job.id}")
            return builder.wait(job.id, observer)
        except UnavailableError:
            say(f"seqforest: to see how the job stands: {hint}")
            raise
        except KeyboardInterrupt:
            try:
                say(f"seqforest: job {job.id} {builder.cancel(job.id).state}")
            except SeqforestError:
                say(f"seqforest: the job could not be cancelled; to follow it: {hint}")
            raise


def _job_id(text: str) -> str:
    if not text or not text.isprintable():
        raise ArgumentTypeError(f"{text!r} is not a job's id")
    return text


def declare_jobs(parser: Parser) -> None:
    parser.add_argument("target", metavar="TARGET", help="a builder service, as grpc://HOST:PORT")
    action = parser.add_mutually_exclusive_group()
    add = action.add_argument
    add("--watch", type=_job_id, metavar="ID", help="follow a job; fail if it does not succeed")
    add("--cancel", type=_job_id, metavar="ID", help="stop a job")
    access_options.declare_client(parser)


def _row(job: Job) -> str:
    submitted = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(job.submitted_seconds))
    detail = " ".join(str(job.error or "").split())
    if job.state == "running" and job.phases:
        now = job.phases[-1]
        detail = f"{now.phase} {100 * now.done // now.total}%" if now.total else now.phase
    cells = (job.id, job.state, submitted, job.output, detail)
    return "\t".join("".join(c if c.isprintable() else "?" for c in cell) for cell in cells)


def run_jobs(arguments: Namespace) -> None:
    with _connect(arguments, arguments.target) as builder:
        if arguments.watch is not None:
            with progress_display() as observer:
                info = builder.wait(arguments.watch, observer)
            job = builder.job(arguments.watch)
            say(summary(job.output, info, (job.ended_seconds or 0) - job.submitted_seconds))
            return
        jobs = builder.jobs() if arguments.cancel is None else [builder.cancel(arguments.cancel)]
        show("\n".join(["id\tstate\tsubmitted\toutput\tdetail", *map(_row, jobs)]))
