"""Options that stand for the fields of a question."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from seqforest.questions import RANGES
from seqforest_cli.arguments import Parser, UsageError, flag, whole_number


def add_number(parser: Parser, name: str, meaning: str, *, required: bool = False) -> None:
    kind = whole_number(*RANGES[name])
    parser.add_argument(flag(name), type=kind, metavar="N", required=required, help=meaning)


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Leave the others to their defaults."""
    values = {name: getattr(arguments, name) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def refuse(arguments: Namespace, mode: str, *names: str) -> None:
    for name in given(arguments, *names):
        raise UsageError(f"{flag(name)} does not apply to {mode}")
