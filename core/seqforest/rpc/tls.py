"""Certificate files, checked first: gRPC would only say that it cannot bind or connect."""

from __future__ import annotations

import importlib
import os
import re
import ssl
import time
from dataclasses import dataclass, field
from typing import Any, NoReturn

import grpc

from seqforest.errors import AuthenticationError
from seqforest.rpc.watched import File, read_file

_BLOCK = re.compile(rb"-----BEGIN ([A-Z0-9 ]+)-----.*?-----END \1-----", re.DOTALL)
# The standard library's only reader of a certificate that no peer has shown.
_decode_certificate: Any = importlib.import_module("_ssl")._test_decode_cert


@dataclass(frozen=True)
class Identity:
    """A certificate with its key."""

    chain: bytes
    key: bytes = field(repr=False)
    expiry_seconds: float
    # A host that the certificate is good for.
    name: str | None


def _refuse(path: File, problem: str) -> NoReturn:
    raise AuthenticationError(f"{path}: {problem}") from None


def _blocks(path: File, label: str, convert: str) -> bytes:
    """Return the PEM blocks of one kind, without whatever an editor or a tool put round them."""
    kind = label.lower()
    if "-----BEGIN" in os.fspath(path):
        _refuse(f"the {kind}", "give the name of its file, not its text.")
    if os.path.exists(path) and not os.path.isfile(path):
        _refuse(path, f"is not a plain file. Name the file that holds the {kind}.")
    found = _BLOCK.finditer(read_file(path, kind))
    if blocks := [block[0] + b"\n" for block in found if block[1].endswith(label.encode())]:
        return b"".join(blocks)
    _refuse(
        path,
        f"holds no {kind} in PEM form, as ASCII text from -----BEGIN {label}----- on. Check that "
        f"it is the right file; 'openssl {convert} -inform DER' converts a binary one.",
    )


def read_certificates(path: File) -> bytes:
    pem = _blocks(path, "CERTIFICATE", "x509")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem.decode("ascii"))
    except (ssl.SSLError, ValueError):
        _refuse(path, "a certificate in it is damaged. Copy the file again.")
    return pem


def _load_pair(context: ssl.SSLContext, cert: File, key: File) -> None:
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        reason = getattr(error, "reason", None) or ""
        if "MISMATCH" in reason or reason == "NO_CERTIFICATE_ASSIGNED":
            _refuse(
                key,
                f"is not the key of the first certificate in {cert}. Use the pair that was made "
                "together, with its own certificate before any authority's.",
            )
        if "TOO_SMALL" in reason or "TOO_WEAK" in reason:
            _refuse(cert, "its key or signature is too weak. Issue it with P-256 or RSA 2048.")
        _refuse(key, f"cannot be loaded with {cert}, as one of them is damaged. Copy both again.")


def _date(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(seconds))


def read_identity(cert: File, key: File) -> Identity:
    chain, secret = read_certificates(cert), _blocks(key, "PRIVATE KEY", "pkey")
    if re.search(rb"BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED", secret):
        _refuse(key, "the key is encrypted. Write a plain one: openssl pkey -in OLD -out NEW")
    _load_pair(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), cert, key)
    try:
        facts = _decode_certificate(os.fspath(cert))
    except ssl.SSLError:
        _refuse(cert, "changed while it was read. Try again.")
    start, end = (ssl.cert_time_to_seconds(facts[name]) for name in ("notBefore", "notAfter"))
    if time.time() > end:
        _refuse(cert, f"the certificate expired on {_date(end)}. Renew it.")
    # A fresh certificate may come from a machine whose clock is a little ahead.
    if time.time() + 300 < start:
        _refuse(cert, f"the certificate is not valid before {_date(start)}. Check the clock.")
    names = [name for kind, name in facts.get("subjectAltName", ()) if kind[:2] in ("DN", "IP")]
    names += [name for part in facts["subject"] for kind, name in part if kind == "commonName"]
    return Identity(chain, secret, end, names[0].strip().replace("*", "any") if names else None)


def http_context(cert: File, key: File, callers: bytes | None) -> ssl.SSLContext:
    """Return a server's context, which verifies the certificate of any caller that has one."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load_pair(context, cert, key)
    if callers is not None:
        context.load_verify_locations(cadata=callers.decode())
        context.verify_mode = ssl.CERT_OPTIONAL
        # As in gRPC, an authority need not be a root.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def channel_credentials(trusted: bytes | None, own: Identity | None) -> grpc.ChannelCredentials:
    return grpc.ssl_channel_credentials(trusted, *((own.key, own.chain) if own else ()))


def share_a_certificate(one: File, other: File) -> bool:
    def bodies(path: File) -> set[bytes]:
        return {b"".join(block[0].split()) for block in _BLOCK.finditer(read_certificates(path))}

    return not bodies(one).isdisjoint(bodies(other))
