"""history, and the generation that a plain rollback returns to."""

from __future__ import annotations

import dataclasses
import json
import time
from argparse import Namespace
from collections.abc import Sequence

from seqforest import NotFoundError
from seqforest.updates import Generation
from seqforest.urls import shown
from seqforest_cli.arguments import Parser, add_router_options, add_target_operand, open_updater
from seqforest_cli.console import show

_COLUMNS = ("generation", "change", "published", "records", "symbols", "segments", "shards")
# These leave the records as they were, and a compaction may be nobody's own doing.
_REARRANGEMENTS = ("compact", "reshard")


def declare_history(parser: Parser) -> None:
    parser.epilog = "The last row is the current generation. own_bytes is what no later one uses."
    add_target_operand(parser)
    add_router_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def _row(generation: Generation) -> str:
    number, change, published, *sizes = dataclasses.astuple(generation)
    when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(published)) if published else ""
    return "\t".join(map(str, (number, change, when, *sizes)))


def run_history(arguments: Namespace) -> None:
    with open_updater(arguments) as updater:
        generations = updater.generations()
    if arguments.json:
        entries = map(dataclasses.asdict, generations)
        show(json.dumps([{"generation": e.pop("number"), **e} for e in entries], indent=2))
    else:
        show("\n".join(["\t".join((*_COLUMNS, "own_bytes")), *map(_row, generations)]))


def before_last_change(generations: Sequence[Generation], target: str) -> int:
    """Return the generation just before the latest one that changed the records."""
    changes = {generation.number: generation.change for generation in generations}
    number = generations[-1].number
    while changes.get(number) in _REARRANGEMENTS:
        number -= 1
    if changes.get(number) == "build":
        raise NotFoundError(
            f"{shown(target)} has the records of its build, so there is no change to undo."
        )
    if number not in changes or number - 1 not in changes:
        raise NotFoundError(
            f"{shown(target)} no longer keeps the generation before its latest append, delete or "
            "rollback. seqforest history lists those that you can name instead."
        )
    return number - 1
