"""append, delete, compact, reshard and rollback."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import time
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

from seqforest import Searcher
from seqforest.jobs import Observer
from seqforest.updates import DEFAULT_KEEP, MAX_REQUEST_ID_CHARACTERS, Update, Updater
from seqforest.urls import shown
from seqforest_cli import history
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_files,
    add_router_options,
    add_target_operand,
    add_threads,
    check_files,
    flag,
    is_router,
    open_updater,
    seconds,
    size_bytes,
    whole_number,
)
from seqforest_cli.console import PipeClosedError, counted, readable_size, say, show, warn
from seqforest_cli.progress import progress_display

if TYPE_CHECKING:
    from seqforest_builder import IndexWriter

# The keyword of IndexWriter for each option that a router's builder has already been given.
_WRITER_OPTIONS = {
    "memory": "memory_bytes",
    "threads": "threads",
    "scheduler": "scheduler",
    "keep": "keep",
    "wait": "wait_seconds",
}


def _request_id(text: str) -> str:
    if not 0 < len(text) <= MAX_REQUEST_ID_CHARACTERS or not text.isprintable():
        raise ArgumentTypeError(f"an id has 1 to {MAX_REQUEST_ID_CHARACTERS} printable characters")
    return text


def _wait_seconds(text: str) -> float:
    return 0.0 if text in ("0", "0.0") else seconds(text)


def _declare_write(parser: Parser, *, compacts: bool = False) -> None:
    """Declare the options that every write takes."""
    add = parser.add_argument
    add("--request-id", type=_request_id, metavar="ID", help="make the command safe to repeat")
    add("--json", action="store_true", help="print the generation and what changed")
    add("-q", "--quiet", action="store_true", help="show no progress and no summary")
    add_router_options(parser)
    group = parser.add_argument_group("on a folder or URL")
    local = group.add_argument
    (add if compacts else local)(
        "--keep",
        type=whole_number(0),
        metavar="N",
        help=f"leave N earlier generations to roll back to; default: {DEFAULT_KEEP}",
    )
    local("--memory", type=size_bytes, metavar="SIZE", help="the budget, such as 512M or 2G")
    add_threads(group)
    local("--scheduler", metavar="ADDRESS", help="sort on this Dask cluster")
    local("--wait", type=_wait_seconds, metavar="SECONDS", help="for another writer; default: 60")
    if not compacts:
        local(
            "--no-compaction", action="store_const", const=True, help="merge no segments afterwards"
        )


class _Report:
    """What one write says about itself."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._began = arguments, time.monotonic()
        self.is_done = False

    def progress(self) -> contextlib.AbstractContextManager[Observer | None]:
        return contextlib.nullcontext() if self._arguments.quiet else progress_display()

    def tell(self, message: str) -> None:
        if not self._arguments.quiet:
            say(message)

    def done(self, update: Update, what: str) -> None:
        self.is_done = True
        target = shown(self._arguments.target)
        if update.published:
            elapsed = time.monotonic() - self._began
            self.tell(f"{what}: {target} is at generation {update.generation}, in {elapsed:.1f} s")
        elif self._arguments.request_id:
            self.tell(f"done before, or nothing to do: see generation {update.generation}")
        else:
            self.tell(f"nothing to do: {target} stays at generation {update.generation}")
        if self._arguments.json:
            show(json.dumps(dataclasses.asdict(update)))


def _writer_options(arguments: Namespace, compacts: bool) -> dict[str, object]:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    if is_router(arguments.target):
        for name in (*_WRITER_OPTIONS, "no_compaction"):
            if name in given and not (compacts and name == "keep"):
                raise UsageError(
                    f"{flag(name)} applies to a folder or URL; behind a router, the builder has "
                    "settings of its own"
                )
    return {keyword: given[name] for name, keyword in _WRITER_OPTIONS.items() if name in given}


@contextlib.contextmanager
def _writing(arguments: Namespace, *, compacts: bool = False) -> Iterator[tuple[Updater, _Report]]:
    """Open the target. After the block's write, merge segments as a router's builder would.

    Nothing that follows the write may make it look failed, since a retry would repeat it.
    """
    report = _Report(arguments)
    try:
        with open_updater(arguments, **_writer_options(arguments, compacts)) as updater:
            yield updater, report
            if not (compacts or is_router(arguments.target) or arguments.no_compaction):
                _maintain(cast("IndexWriter", updater), report)
    except (Exception, KeyboardInterrupt) as error:
        if not report.is_done or isinstance(error, PipeClosedError):
            raise
        if isinstance(error, KeyboardInterrupt):
            warn("the write is done; only what followed it was interrupted.")
        else:
            warn(f"the write is done, but then: {str(error) or type(error).__name__}")


def _maintain(writer: IndexWriter, report: _Report) -> None:
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        # Most writes leave nothing to merge, and then nothing is said.
        @functools.cache
        def display() -> Observer:
            report.tell("compacting; the write is done, and Ctrl-C stops only this")
            return stack.enter_context(report.progress()) or (lambda _: None)

        update = writer.maintain(lambda progress: display()(progress))
    if update is not None:
        elapsed = time.monotonic() - began
        report.tell(f"compacted: generation {update.generation}, in {elapsed:.1f} s")


def declare_append(parser: Parser) -> None:
    add_target_operand(parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a file, compressed or not; - is standard input")
    add("--replace", action="store_true", help="let new records displace those of the same names")
    add("--circular", action="store_true", help="let hits cross the origin of each new record")
    add("--qualify-names", action="store_true", help="put its file's name before each record's")
    add(
        "--alphabet",
        choices=("dna", "protein", "text"),
        help="the index's own, for an input that looks like another",
    )
    _declare_write(parser)


def run_append(arguments: Namespace) -> None:
    with _writing(arguments) as (updater, report):
        with report.progress() as observer:
            update = updater.append(
                arguments.inputs,
                replace=arguments.replace,
                circular=arguments.circular,
                qualify_names=arguments.qualify_names,
                alphabet=arguments.alphabet,
                request_id=arguments.request_id,
                observer=observer,
            )
        replaced = f" in place of {update.removed:,}" if update.removed else ""
        report.done(update, f"appended {counted(update.added, 'record')}{replaced}")


def declare_delete(parser: Parser) -> None:
    add_target_operand(parser)
    add = parser.add_argument
    add("names", nargs="*", default=[], metavar="NAME", help="put -- before one like -x")
    add_files(parser, "names, one a line")
    add("--missing-ok", action="store_true", help="pass over names that no record has")
    _declare_write(parser)


def _alphabet(arguments: Namespace, updater: Updater) -> str:
    if isinstance(updater, Searcher):
        return updater.info().alphabet
    from seqforest.index.cache import find_index

    with contextlib.closing(find_index(arguments.target)) as files:
        return files.manifest.alphabet.name


def run_delete(arguments: Namespace) -> None:
    from seqforest.sequences.name_files import read_names

    if not arguments.names and not arguments.files:
        raise UsageError("give a NAME, or a file of names with -f")
    check_files(arguments)
    with _writing(arguments) as (updater, report):
        names = dict.fromkeys(arguments.names)
        # Only a text record, which is named after its file, can have a space in its name.
        spaces = bool(arguments.files) and _alphabet(arguments, updater) == "text"
        for path in arguments.files:
            names |= dict.fromkeys(read_names(path, spaces=spaces))
        update = updater.delete(
            list(names), missing_ok=arguments.missing_ok, request_id=arguments.request_id
        )
        repeated = arguments.request_id and not update.published
        if (missing := len(names) - update.removed) and not repeated:
            warn(f"{missing:,} of {counted(len(names), 'name')} matched no record.")
        report.done(update, f"deleted {counted(update.removed, 'record')}")


def declare_compact(parser: Parser) -> None:
    add_target_operand(parser)
    _declare_write(parser, compacts=True)


def run_compact(arguments: Namespace) -> None:
    with _writing(arguments, compacts=True) as (updater, report):
        with report.progress() as observer:
            update = updater.compact(
                keep=arguments.keep, request_id=arguments.request_id, observer=observer
            )
        report.done(update, "compacted")
        *earlier, _ = updater.generations()
        if kept_bytes := sum(generation.own_bytes for generation in earlier):
            kept = counted(len(earlier), "earlier generation")
            remedy = "compact --keep 0 frees it, and leaves nothing to roll back to"
            if arguments.keep == 0:
                remedy = "a later write frees it once no reader is left"
            report.tell(f"{readable_size(kept_bytes)} more on disk for {kept}; {remedy}")


def declare_reshard(parser: Parser) -> None:
    add_target_operand(parser)
    parser.add_argument(
        "--shards", type=whole_number(1), metavar="N", help="default: as many as now, rebalanced"
    )
    _declare_write(parser)


def run_reshard(arguments: Namespace) -> None:
    with _writing(arguments) as (updater, report):
        update = updater.reshard(arguments.shards, request_id=arguments.request_id)
        report.done(update, "resharded")


def declare_rollback(parser: Parser) -> None:
    add_target_operand(parser)
    parser.add_argument(
        "generation",
        nargs="?",
        type=whole_number(1),
        metavar="GENERATION",
        help="default: the one before the latest append, delete or rollback",
    )
    _declare_write(parser)


def run_rollback(arguments: Namespace) -> None:
    number = arguments.generation
    if number is None and arguments.request_id:
        raise UsageError(
            "--request-id needs a GENERATION, because a repeated command would choose another; "
            "seqforest history lists them"
        )
    with _writing(arguments) as (updater, report):
        generations = updater.generations()
        if number is None:
            number = history.before_last_change(generations, arguments.target)
        update = updater.rollback(number, request_id=arguments.request_id)
        report.done(update, f"rolled back to generation {number}")
        shards = {generation.number: generation.shards for generation in generations}
        if shards.get(number, before := generations[-1].shards) != before and update.published:
            warn(
                f"the index has {counted(shards[number], 'shard')} again; "
                f"reshard --shards {before} returns to the later number."
            )
