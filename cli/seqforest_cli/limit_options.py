"""The options that set a server's limits."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from seqforest_cli.arguments import Parser

if TYPE_CHECKING:
    from seqforest.rpc.limits import Limits


def declare(parser: Parser, command: str) -> None:
    pass


def limits(arguments: Namespace) -> Limits:
    from seqforest.rpc.limits import Limits

    return Limits()


def for_child(arguments: Namespace, command: str) -> list[str]:
    return []
