"""The options of TLS and tokens."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from seqforest.credentials import Credentials

if TYPE_CHECKING:
    from seqforest.rpc.access import Access
    from seqforest_cli.arguments import Parser


def declare_server(parser: Parser, command: str) -> None:
    pass


def access(arguments: Namespace, command: str) -> Access:
    from seqforest.rpc.access import Access

    return Access()


def declare_client(parser: Parser) -> None:
    pass


def credentials(arguments: Namespace) -> Credentials:
    return Credentials()
