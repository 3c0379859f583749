"""Writing to an index through a router or a builder."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, count
from typing import Any, TypeVar

import grpc

from seqforest.errors import DeadlineError, InputError, SeqforestError, UnavailableError
from seqforest.jobs import Observer
from seqforest.rpc.jobs import read_progress
from seqforest.rpc.local_files import check_files
from seqforest.rpc.requests import Deadline, clamped, optional_clamped
from seqforest.rpc.status import from_status
from seqforest.rpc.updates import read_generations, read_update
from seqforest.rpc.write_requests import Part, append_parts, delete_parts
from seqforest.updates import Generation, Inputs, Update, Updater
from seqforest.urls import is_url
from seqforest.v1 import admin_pb2 as pb
from seqforest.v1.admin_pb2_grpc import AdminServiceStub

DEFAULT_RETRY_SECONDS = 10.0
_PAUSE_SECONDS = 0.1

Request = TypeVar("Request")

logger = logging.getLogger("seqforest.client")


class RemoteUpdater(Updater):
    """written is told the generation of each write."""

    def __init__(
        self,
        channel: grpc.Channel,
        peer: str,
        timeout_seconds: float | None,
        retry_seconds: float,
        written: Callable[[int], None],
    ) -> None:
        self._admin, self._peer, self._written = AdminServiceStub(channel), peer, written
        self._timeout_seconds, self._retry_seconds = timeout_seconds, retry_seconds

    def append(
        self,
        inputs: Inputs,
        *,
        replace: bool = False,
        circular: bool = False,
        qualify_names: bool = False,
        alphabet: str | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        paths = [os.fspath(path) for path in given]
        check_files(local := [path for path in paths if not is_url(path)])
        options = _request(
            pb.AppendRequest,
            request_id,
            replace=replace,
            circular=circular,
            qualify_names=qualify_names,
            alphabet=alphabet,
        )
        parts = append_parts(options, paths)
        head = next(parts)
        if head.last and len(local) == len(paths):
            return self._write(options, request_id, partial(_ask, self._admin.Append, head.request))
        uploads = chain([chain([head], parts)], (append_parts(options, paths) for _ in count()))

        def attempt(timeout_seconds: float | None) -> pb.Update:
            method = partial(self._admin.BulkAppend, timeout=timeout_seconds)
            with _upload(method, pb.BulkAppendRequest, next(uploads)) as call:
                return _follow(call, observer)

        can_reread = all(path != "-" and os.path.isfile(path) for path in local)
        return self._write(options, request_id, attempt, retry=can_reread)

    def delete(
        self, names: str | Iterable[str], *, missing_ok: bool = False, request_id: str | None = None
    ) -> Update:
        given = [names] if isinstance(names, str) else names
        raw = [name.encode("utf-8", "surrogateescape") for name in given]
        options = _request(pb.DeleteRequest, request_id, missing_ok=missing_ok)
        parts = list(delete_parts(options, raw))

        def attempt(timeout_seconds: float | None) -> pb.Update:
            if len(parts) == 1:
                return _ask(self._admin.Delete, parts[0].request, timeout_seconds)
            method = partial(self._admin.BulkDelete.future, timeout=timeout_seconds)
            with _upload(method, pb.BulkDeleteRequest, iter(parts)) as call:
                return _outcome(call.result())

        return self._write(options, request_id, attempt)

    def compact(
        self,
        *,
        keep: int | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        request = _request(pb.CompactRequest, request_id, keep=optional_clamped(keep))

        def attempt(timeout_seconds: float | None) -> pb.Update:
            return _follow(self._admin.Compact(request, timeout_seconds), observer)

        return self._write(request, request_id, attempt)

    def reshard(self, shards: int | None = None, *, request_id: str | None = None) -> Update:
        request = _request(pb.ReshardRequest, request_id, shards=optional_clamped(shards))
        return self._write(request, request_id, partial(_ask, self._admin.Reshard, request))

    def rollback(self, generation: int, *, request_id: str | None = None) -> Update:
        request = _request(pb.RollbackRequest, request_id, generation=clamped(generation))
        return self._write(request, request_id, partial(_ask, self._admin.Rollback, request))

    def generations(self) -> list[Generation]:
        try:
            reply = self._admin.ListGenerations(pb.ListGenerationsRequest(), self._timeout_seconds)
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None
        return read_generations(reply)

    def _write(
        self,
        request: Any,
        callers_id: str | None,
        attempt: Callable[[float | None], pb.Update],
        *,
        retry: bool = True,
    ) -> Update:
        deadline, give_up = Deadline(self._timeout_seconds), None
        while True:
            try:
                update = read_update(attempt(deadline.remaining_seconds()))
                break
            except grpc.RpcError as failure:
                error = from_status(failure, self._peer)
            for warning in vars(error).pop("__notes__", ()):
                logger.warning("%s", warning)
            give_up = give_up or time.monotonic() + self._retry_seconds
            remaining = deadline.remaining_seconds()
            in_time = time.monotonic() < give_up and (
                remaining is None or remaining > _PAUSE_SECONDS
            )
            if not (retry and in_time and isinstance(error, UnavailableError)):
                raise _with_doubt(error, request.request_id)
            time.sleep(_PAUSE_SECONDS)
        self._written(update.generation)
        if not callers_id and (update.added or update.removed):
            # The earlier request with this id was an attempt of this very call.
            return replace(update, published=True)
        return update


def _request(kind: Callable[..., Request], request_id: str | None, **options: Any) -> Request:
    try:
        return kind(request_id=request_id or os.urandom(12).hex(), **options)
    except UnicodeError:
        raise InputError("the request id and the alphabet must be UTF-8 to be sent.") from None


def _with_doubt(error: SeqforestError, request_id: str) -> SeqforestError:
    if not isinstance(error, UnavailableError | DeadlineError):
        return error
    cause = "the deadline passed." if isinstance(error, DeadlineError) else error
    return type(error)(
        f"{cause} The write may have taken effect; repeat it with the request id {request_id!r} "
        "and it does so only once."
    )


def _outcome(reply: Any) -> pb.Update:
    for warning in reply.warnings:
        logger.warning("%s", warning)
    update: pb.Update = reply.update
    return update


def _ask(method: Any, request: Any, timeout_seconds: float | None) -> pb.Update:
    return _outcome(method(request, timeout_seconds))


def _follow(call: Any, observer: Observer | None) -> pb.Update:
    update = pb.Update()
    try:
        for reply in call:
            report: pb.WriteReport = reply.report
            if report.HasField("update"):
                update = report.update
            elif report.HasField("warning"):
                logger.warning("%s", report.warning)
            elif observer and report.HasField("progress"):
                observer(read_progress(report.progress))
    finally:
        call.cancel()
    return update


@contextlib.contextmanager
def _upload(method: Any, kind: Any, parts: Iterator[Part[Any]]) -> Iterator[Any]:
    """Start a call that sends the parts. A failure to make one is raised as that of the call."""
    failures: list[Exception] = []

    def requests() -> Iterator[Any]:
        try:
            for part in parts:
                yield kind(part=part.request, last=part.last)
        except Exception as failure:  # gRPC reads this on a thread, and would only log it
            failures.append(failure)

    call = method(requests())
    try:
        yield call
    except grpc.RpcError:
        if failures:
            raise failures[0] from None
        raise
    finally:
        call.cancel()
