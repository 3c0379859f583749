"""Errors as gRPC statuses, and back to the same class and message."""

from __future__ import annotations

import re
from typing import Any, NoReturn

import grpc
from grpc import StatusCode

from seqforest import errors

ERROR_KEY = "seqforest-error"
# The notes of an exception, which are the warnings that led up to it.
NOTE_KEY = "seqforest-note-bin"
# A status travels as metadata, limited to 8 KB, and in percent-encoding a byte may take three.
_MAX_DETAILS_BYTES = 2000
_MAX_NOTES, _MAX_NOTE_BYTES = 3, 400
_HUNG_UP = re.compile("Socket closed|reset by peer|Broken pipe|End of TCP|_ALERT_")

# The first class of a status code is the one assumed when a failure names none.
_KINDS: dict[str, tuple[type[errors.SeqforestError], StatusCode]] = {
    "invalid-query": (errors.InvalidQueryError, StatusCode.INVALID_ARGUMENT),
    "input": (errors.InputError, StatusCode.INVALID_ARGUMENT),
    "not-found": (errors.NotFoundError, StatusCode.NOT_FOUND),
    "damaged-index": (errors.DamagedIndexError, StatusCode.DATA_LOSS),
    "incompatible": (errors.IncompatibleError, StatusCode.FAILED_PRECONDITION),
    "build": (errors.BuildError, StatusCode.ABORTED),
    "overloaded": (errors.OverloadedError, StatusCode.RESOURCE_EXHAUSTED),
    "limit": (errors.LimitError, StatusCode.RESOURCE_EXHAUSTED),
    "unauthenticated": (errors.AuthenticationError, StatusCode.UNAUTHENTICATED),
    "permission-denied": (errors.PermissionDeniedError, StatusCode.PERMISSION_DENIED),
    "unavailable": (errors.UnavailableError, StatusCode.UNAVAILABLE),
    "deadline": (errors.DeadlineError, StatusCode.DEADLINE_EXCEEDED),
    "cancelled": (errors.CancelledError, StatusCode.CANCELLED),
    "internal": (errors.SeqforestError, StatusCode.INTERNAL),
}


def classify(error: errors.SeqforestError) -> tuple[str, StatusCode]:
    """Return the error's kind, as sent under ERROR_KEY, and its status code."""
    return next((kind, code) for kind, (cls, code) in _KINDS.items() if isinstance(error, cls))


def error_of_kind(kind: str, message: str) -> errors.SeqforestError:
    return _KINDS.get(kind, _KINDS["internal"])[0](message)


def abort(
    context: grpc.ServicerContext, error: errors.SeqforestError, *trailers: tuple[str, str]
) -> NoReturn:
    kind, code = classify(error)
    text = str(error).encode("utf-8", "backslashreplace")
    if len(text) > _MAX_DETAILS_BYTES:
        # The remedy stands at the end.
        half = _MAX_DETAILS_BYTES // 2
        text = text[:half] + b"..." + text[-half:]
    notes = [
        (NOTE_KEY, note.encode("utf-8", "backslashreplace")[:_MAX_NOTE_BYTES])
        for note in getattr(error, "__notes__", ())[:_MAX_NOTES]
    ]
    context.set_trailing_metadata(((ERROR_KEY, kind), *trailers, *notes))
    context.abort(code, text.decode("utf-8", "ignore"))


def deadline_error() -> errors.DeadlineError:
    return errors.DeadlineError("the deadline passed. Allow more time, or send fewer queries.")


def _why_unreachable(details: str, peer: str) -> str:
    """Turn gRPC's account of a failed connection, which ends with the cause, into advice."""
    cause = details.removesuffix(": OK").rpartition(": ")[2][:200]
    is_client, is_plain = "://" in peer, "grpc://" in peer
    if "WRONG_VERSION_NUMBER" in details:
        remedy = "Use grpc://" if is_client else "Start the router without --tls-ca"
        return f"it does not speak TLS. {remedy}, or give that server --tls-cert and --tls-key."
    if "Hostname Verification" in details or "is not in peer certificate" in details:
        return (
            "its certificate is for another name. Use that name in the address, or pass it as "
            "--tls-server-name."
        )
    if "certificate has expired" in details or "not yet valid" in details:
        return f"its {cause}. Renew it, or check the clocks."
    if "CERTIFICATE_VERIFY_FAILED" in details:
        return (
            f"its certificate is not trusted ({cause}). Pass the certificate of the authority "
            "that signed it as --tls-ca."
        )
    # A server that refuses a handshake does not say why.
    if "failed to connect" in details and _HUNG_UP.search(details):
        encrypt = "If it speaks TLS, use grpcs://."
        certify = (
            "If it asks for a certificate, pass --tls-cert and --tls-key of one that its "
            "authority signed for client use."
        )
        if not is_client:
            certify = f"If it speaks TLS, the router needs --tls-ca. {certify}"
        return f"it closed the connection. {encrypt if is_plain else certify}"
    return f"{cause}. Check that it is running and that the address is right."


def from_status(failure: grpc.RpcError, peer: str) -> errors.SeqforestError:
    """Return the error that the server raised, or describe what kept the call from it.

    peer names the server in a sentence, such as "the router at localhost:50051".
    """
    call: Any = failure
    code, details = call.code(), call.details() or ""
    trailers = tuple(call.trailing_metadata() or ())
    if (kind := dict(trailers).get(ERROR_KEY)) in _KINDS:
        error = error_of_kind(kind, details)
        for key, note in trailers:
            if key == NOTE_KEY:
                error.add_note(note.decode("utf-8", "ignore"))
        return error
    if code is StatusCode.DEADLINE_EXCEEDED:
        return deadline_error()
    if code is StatusCode.UNAVAILABLE:
        return errors.UnavailableError(f"cannot reach {peer}: {_why_unreachable(details, peer)}")
    if code is StatusCode.UNIMPLEMENTED:
        return errors.IncompatibleError(
            f"{peer} does not offer this call. Check that the address is that of the right "
            "kind of server, and of a version no older than this one."
        )
    if code is StatusCode.RESOURCE_EXHAUSTED:
        return errors.OverloadedError(f"{peer} refused the call: {details[:200]}")
    cls = next((cls for cls, known in _KINDS.values() if known is code), errors.SeqforestError)
    return cls(f"the call to {peer} failed with {code.name}: {details[:200]}")
