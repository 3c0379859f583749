"""Errors as gRPC statuses, and back to the same class and message."""

from __future__ import annotations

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
        # gRPC's account of a failed connection ends with the cause.
        cause = details.rpartition(": ")[2][:200]
        return errors.UnavailableError(
            f"cannot reach {peer}: {cause}. Check that it is running and that the address is right."
        )
    if code is StatusCode.UNIMPLEMENTED:
        return errors.IncompatibleError(
            f"{peer} does not offer this call. Check that the address is that of the right "
            "kind of server, and of a version no older than this one."
        )
    if code is StatusCode.RESOURCE_EXHAUSTED:
        return errors.OverloadedError(f"{peer} refused the call: {details[:200]}")
    cls = next((cls for cls, known in _KINDS.values() if known is code), errors.SeqforestError)
    return cls(f"the call to {peer} failed with {code.name}: {details[:200]}")
