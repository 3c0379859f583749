"""The options of TLS and tokens."""

from __future__ import annotations

import logging
import os
from argparse import ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from seqforest import Credentials
    from seqforest.rpc.access import Access
    from seqforest.rpc.tokens import Tokens
    from seqforest_cli.arguments import Parser

_COMPONENTS = ("shard-server", "builder")
_TLS_OPTIONS = ("tls_ca", "tls_cert", "tls_key", "tls_server_name")
_TOKEN = "SEQFOREST_TOKEN"

logger = logging.getLogger("seqforest.access")


def _filled(text: str) -> str:
    """An unset shell variable must not turn a protection off."""
    if not text:
        raise ArgumentTypeError("the value is empty")
    return text


def _misuse(message: str) -> Exception:
    # arguments imports this module.
    from seqforest_cli.arguments import UsageError

    return UsageError(message)


def _check_pair(arguments: Namespace) -> None:
    if (arguments.tls_cert is None) != (arguments.tls_key is None):
        raise _misuse("--tls-cert and --tls-key go together")


def _is_typed(arguments: Namespace, name: str) -> bool:
    """Say whether an option comes from the command line, and not from its variable."""
    variable = os.environ.get(f"SEQFOREST_{name.upper()}", "").strip()
    return getattr(arguments, name) not in (None, variable)


def _quieten_grpc() -> None:
    """Its core logs every failed handshake. It reads this when the first channel is made."""
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")


def declare_server(parser: Parser, command: str) -> None:
    group = parser.add_argument_group("access")

    def add(option: str, meaning: str, metavar: str = "FILE") -> None:
        group.add_argument(option, type=_filled, metavar=metavar, help=meaning)

    add("--tls-cert", "speak TLS on every port, with this certificate")
    add("--tls-key", "its private key")
    if command in _COMPONENTS:
        add("--tls-ca", "demand of callers a certificate from this authority")
    else:
        add("--tls-ca", "use mutual TLS with shard servers and the builder, under this authority")
        add("--tls-client-ca", "demand of callers a certificate from this authority")
    if command == "router":
        add("--tls-server-name", "the name in the components' certificates", "NAME")
    if command != "shard-server":
        add("--tokens", "demand a token; each line is ROLE TOKEN [NAME], with ROLE read or write")
    group.add_argument(
        "--insecure", action="store_true", help="allow listening beyond loopback without TLS"
    )


def _tokens(path: str | None) -> Tokens | None:
    from seqforest import AuthenticationError
    from seqforest.rpc.tokens import VARIABLES, Tokens

    given = {name: os.environ[name] for name in VARIABLES.values() if name in os.environ}
    if path is not None or "".join(given.values()).replace(",", "").strip():
        return Tokens(path, given)
    for name in (*given, "SEQFOREST_TOKENS"):
        if name in os.environ:
            raise AuthenticationError(f"{name} is empty. Fill it in, or unset it for open access.")
    return None


def _check_router(arguments: Namespace, rules: Access, command: str) -> None:
    from seqforest.rpc.address import Address, binds_loopback
    from seqforest.rpc.dialing import stays_on_loopback
    from seqforest.rpc.tls import share_a_certificate

    builder = getattr(arguments, "builder", None)
    if command == "router" and rules.is_secure and not (rules.ca or rules.insecure):
        for address in (*arguments.shards, *filter(None, [builder])):
            if not stays_on_loopback(address):
                raise _misuse(f"calls to {address} would have no TLS: pass --tls-ca, or --insecure")
    ca, client_ca = rules.ca, rules.client_ca
    if command == "router" and ca and client_ca and share_a_certificate(ca, client_ca):
        logger.warning(
            "--tls-ca and --tls-client-ca share an authority, so a client's certificate also "
            "opens the shard servers and the builder. Give clients an authority of their own."
        )
    takes_writes = builder or getattr(arguments, "writable", False)
    listen = Address.parse(arguments.listen)
    if takes_writes and not rules.checks_callers and not binds_loopback(listen, "gRPC"):
        logger.warning("anyone who can reach the router may write. Pass --tokens.")


def access(arguments: Namespace, command: str) -> Access:
    _quieten_grpc()
    from seqforest.rpc.access import Access

    if (inherited := Access.from_supervisor()) is not None:
        return inherited
    given, is_component = vars(arguments), command in _COMPONENTS
    _check_pair(arguments)
    guard = "tls_ca" if is_component else "tls_client_ca"
    if given[guard] is None and (variable := f"SEQFOREST_{guard.upper()}") in os.environ:
        raise _misuse(f"{variable} is empty. Fill it in, or unset it to demand no certificate")
    for name in ("tls_client_ca",) if command == "router" else ("tls_client_ca", "tls_ca"):
        if given.get(name) and arguments.tls_cert is None:
            raise _misuse(f"--{name.replace('_', '-')} needs --tls-cert and --tls-key")
    if given.get("tls_server_name") and arguments.tls_ca is None:
        raise _misuse("--tls-server-name needs --tls-ca")
    rules = Access(
        cert=arguments.tls_cert,
        key=arguments.tls_key,
        ca=None if is_component else arguments.tls_ca,
        client_ca=arguments.tls_ca if is_component else arguments.tls_client_ca,
        server_name=given.get("tls_server_name"),
        tokens=_tokens(arguments.tokens) if "tokens" in given else None,
        insecure=arguments.insecure,
        is_component=is_component,
    )
    if not is_component:
        _check_router(arguments, rules, command)
    return rules


def metrics_access(arguments: Namespace) -> Access:
    """Return the access of a build's metrics port, from the options of a client."""
    from seqforest.rpc.access import Access

    # Variables may name a certificate that is meant for calling a router.
    if not (_is_typed(arguments, "tls_cert") or _is_typed(arguments, "tls_key")):
        return Access(insecure=arguments.insecure)
    _check_pair(arguments)
    return Access(cert=arguments.tls_cert, key=arguments.tls_key)


def declare_client(parser: Parser, insecure_help: str = "") -> None:
    group = parser.add_argument_group("access to a server")
    options = (
        ("--tls-ca", "FILE", "trust this authority, not the public ones"),
        ("--tls-cert", "FILE", "show this certificate"),
        ("--tls-key", "FILE", "its private key"),
        ("--tls-server-name", "NAME", "the name in the server's certificate; default: its host"),
        ("--token-file", "FILE", f"send the token in this file; default: ${_TOKEN}"),
    )
    parser.allow_variables(
        *(
            group.add_argument(option, type=_filled, metavar=metavar, help=meaning)
            for option, metavar, meaning in options
        ),
        group.add_argument(
            "--insecure",
            action="store_true",
            help=f"allow a token{insecure_help} beyond loopback without TLS",
        ),
    )


def credentials(arguments: Namespace, target: str | None = None) -> Credentials:
    """Return those for a target, by default arguments.target. Variables apply where they can."""
    from seqforest import Credentials

    target = arguments.target if target is None else target
    is_secure = target.startswith("grpcs://")
    for name in () if is_secure else _TLS_OPTIONS:
        if _is_typed(arguments, name):
            raise _misuse(f"--{name.replace('_', '-')} applies to a grpcs:// target")
    must_send = _is_typed(arguments, "token_file")
    if not is_secure and not target.startswith("grpc://"):
        if must_send:
            raise _misuse("--token-file applies to a grpc:// or grpcs:// target")
        return Credentials()
    _quieten_grpc()
    from seqforest.rpc.dialing import stays_on_loopback

    token = None
    if is_secure or arguments.insecure or stays_on_loopback(target) or must_send:
        token = _client_token(arguments.token_file)
    if not is_secure:
        return Credentials(token=token, insecure=arguments.insecure)
    _check_pair(arguments)
    ca, cert, key, name = (getattr(arguments, name) for name in _TLS_OPTIONS)
    return Credentials(ca=ca, cert=cert, key=key, server_name=name, token=token)


def _client_token(path: str | None) -> str | None:
    text = os.environ.get(_TOKEN, "").strip()
    if path is None and not text:
        return None
    from seqforest.rpc.tokens import clean_token, read_token

    return clean_token(text, _TOKEN) if path is None else read_token(path)
