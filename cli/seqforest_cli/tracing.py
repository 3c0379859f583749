"""--cost and --partial: what a command tells about its answer, on standard error."""

from __future__ import annotations

import contextlib
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from seqforest_cli.console import counted, say, shown_range, warn

if TYPE_CHECKING:
    from seqforest import Searcher


def declare(parser: ArgumentParser, partial: bool) -> None:
    add = parser.add_argument
    add("--cost", action="store_true", help="report the shards asked, the reads and the time")
    if partial:
        add("--partial", action="store_true", help="do without lost shards, and warn of each")


@contextlib.contextmanager
def traced(searcher: Searcher, arguments: Namespace) -> Iterator[Searcher]:
    partial = getattr(arguments, "partial", False)
    if not (arguments.cost or partial):
        yield searcher
        return
    from seqforest import Trace

    trace = Trace(allow_partial=partial)
    try:
        yield searcher.traced(trace)
    finally:
        # Also if the reader of the rows has left early.
        for lost in trace.missing:
            warn(
                f"the answer is partial: shard {lost.shard} {shown_range(lost.low, lost.high)} is "
                "lost, so any query may lack hits."
            )
    if arguments.cost:
        shards, pages, texts, seconds = trace.cost
        say(
            f"seqforest: cost: {counted(shards, 'shard')} asked, {counted(pages, 'page read')}, "
            f"{counted(texts, 'text read')}, {seconds:.4f} s; request id {trace.request_id}"
        )
