"""The role that each method needs, and the check of a caller against it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import grpc
from google.protobuf.descriptor import MethodDescriptor

from seqforest.errors import AuthenticationError, PermissionDeniedError
from seqforest.rpc.caller import Caller
from seqforest.rpc.tokens import HEADER, Tokens

# Returns the caller's name, or raises AuthenticationError or PermissionDeniedError.
Guard: TypeAlias = Callable[[Caller], str]

# Any other method needs the role write.
_READING = {
    "SearchService": "Search Count CountByDistance LongestPrefix BulkSearch Pcr BulkPcr Range "
    "Extract GetRecord ListRecords Info",
    "AnalysisService": "Compare Analyse Score",
    "StatusService": "GetStatus",
    "AdminService": "ListGenerations",
    "BuildService": "GetJob WatchJob ListJobs",
}


def _token_of(caller: Caller) -> str:
    for key, value in caller.invocation_metadata():
        if key == HEADER and isinstance(value, str):
            scheme, _, token = value.strip().partition(" ")
            if scheme.lower() == "bearer":
                return token.strip()
    raise AuthenticationError(
        "the server needs a token. Set SEQFOREST_TOKEN or pass --token-file, or send the header "
        "'authorization: Bearer TOKEN'. Beyond loopback, seqforest sends one only with TLS or "
        "--insecure."
    )


def make_guard(method: MethodDescriptor, tokens: Tokens | None, needs_certificate: bool) -> Guard:
    writes = method.name not in _READING.get(method.containing_service.name, "").split()

    def guard(caller: Caller) -> str:
        # The gRPC port has demanded the certificate already, and asking it again is slow.
        if (
            needs_certificate
            and not isinstance(caller, grpc.ServicerContext)
            and not caller.auth_context().get("x509_pem_cert")
        ):
            raise AuthenticationError(
                "the server needs a client certificate. Import one into the browser, or pass "
                "--cert and --key to curl."
            )
        if tokens is None:
            return ""
        if (holder := tokens.holder(_token_of(caller))) is None:
            raise AuthenticationError(
                "the server does not know this token. Check that it is whole and still listed."
            )
        if writes and not holder.may_write:
            raise PermissionDeniedError(
                f"{method.name} needs a token with the role write, and this one may only read."
            )
        return holder.name

    return guard
