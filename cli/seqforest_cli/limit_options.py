"""The options that set a server's limits."""

from __future__ import annotations

import math
from argparse import ArgumentTypeError, Namespace

from seqforest.matching import MAX_MISMATCHES
from seqforest.rpc.limits import Limits
from seqforest.search.limits import MAX_QUERY_SYMBOLS, MAX_REQUEST_QUERIES
from seqforest_cli.arguments import Parser, seconds, whole_number

_DAY_SECONDS = 86_400


def _pause(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= _DAY_SECONDS:
        raise ArgumentTypeError(f"{text!r} is not a number of seconds from 0 to {_DAY_SECONDS:,}")
    return value


# By the field of Limits: the option, its type and its help.
_OPTIONS = {
    "max_query_length": (
        "--max-query-length",
        whole_number(1, MAX_QUERY_SYMBOLS),
        "the symbols of a query or primer",
    ),
    "max_queries": (
        "--max-queries",
        whole_number(1, MAX_REQUEST_QUERIES),
        "the queries or primer pairs of a request",
    ),
    "max_errors": (
        "--max-errors",
        whole_number(0, MAX_MISMATCHES),
        "the mismatches or edits of a request",
    ),
    "max_hits": ("--max-hits", whole_number(1), "fail a request that finds more rows"),
    "max_seconds": ("--max-time", seconds, "fail a request that takes longer"),
    "max_lookups": ("--max-lookups", whole_number(1), "the small exact requests run at once"),
    "max_searches": (
        "--max-searches",
        whole_number(1),
        "the other small requests run at once, and likewise the large ones",
    ),
    "max_streams": ("--max-streams", whole_number(1), "the streams of replies open at once"),
    "max_wait_seconds": ("--max-wait", _pause, "refuse a request that has waited so long to run"),
    "max_stall_seconds": (
        "--max-stall",
        _pause,
        "a stream left unread for so long gives way to a new one at --max-streams",
    ),
    "drain_seconds": ("--drain", _pause, "the time that open calls get after SIGTERM"),
}


def declare(parser: Parser, command: str) -> None:
    group = parser.add_argument_group("limits")
    for name in _OPTIONS if command in ("serve", "router") else ["drain_seconds"]:
        (option, parse, meaning), default = _OPTIONS[name], getattr(Limits, name)
        is_time = name.endswith("_seconds")
        group.add_argument(
            option,
            dest=name,
            type=parse,
            default=default,
            metavar="SECONDS" if is_time else "N",
            help=f"{meaning}; default: {default:{'g' if is_time else ','}}",
        )


def limits(arguments: Namespace) -> Limits:
    return Limits(**{name: value for name, value in vars(arguments).items() if name in _OPTIONS})


def for_child(arguments: Namespace, command: str) -> list[str]:
    return [f"--drain={arguments.drain_seconds}"]
