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
from seqforest.rpc.attempts import Attempts
from seqforest.rpc.jobs import read_progress
from seqforest.rpc.local_files import check_files
from seqforest.rpc.requests import Deadline, clamped, optional_clamped
from seqforest.rpc.routers import Routers
from seqforest.rpc.updates import read_generations, read_update
from seqforest.rpc.write_requests import Part, append_parts, delete_parts
from seqforest.updates import Generation, Inputs, Update, Updater
from seqforest.urls import is_url
from seqforest.v1 import admin_pb2 as pb

Request = TypeVar("Request")

logger = logging.getLogger("seqforest.client")


class RemoteUpdater(Updater):
    """written is told the generation of each write."""

    def __init__(
        self,
        routers: Routers[grpc.Channel],
        timeout_seconds: float | None,
        retry_seconds: float,
        written: Callable[[int], None],
    ) -> None:
        self._routers, self._written = routers, written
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
            return self._write(options, request_id, partial(_ask, "Append", head.request))
        uploads = chain([chain([head], parts)], (append_parts(options, paths) for _ in count()))

        def attempt(admin: Any, timeout_seconds: float | None) -> pb.Update:
            method = partial(admin.BulkAppend, timeout=timeout_seconds)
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

        def attempt(admin: Any, timeout_seconds: float | None) -> pb.Update:
            if len(parts) == 1:
                return _ask("Delete", parts[0].request, admin, timeout_seconds)
            method = partial(admin.BulkDelete.future, timeout=timeout_seconds)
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

        def attempt(admin: Any, timeout_seconds: float | None) -> pb.Update:
            return _follow(admin.Compact(request, timeout_seconds), observer)

        return self._write(request, request_id, attempt)

    def reshard(self, shards: int | None = None, *, request_id: str | None = None) -> Update:
        request = _request(pb.ReshardRequest, request_id, shards=optional_clamped(shards))
        return self._write(request, request_id, partial(_ask, "Reshard", request))

    def rollback(self, generation: int, *, request_id: str | None = None) -> Update:
        request = _request(pb.RollbackRequest, request_id, generation=clamped(generation))
        return self._write(request, request_id, partial(_ask, "Rollback", request))

    def generations(self) -> list[Generation]:
        attempts = Attempts(self._routers, Deadline(self._timeout_seconds), self._retry_seconds)
        while True:
            admin, seconds = attempts.route.admin, attempts.deadline.remaining_seconds()
            try:
                return read_generations(admin.ListGenerations(pb.ListGenerationsRequest(), seconds))
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure))

    def _write(
        self,
        request: Any,
        callers_id: str | None,
        attempt: Callable[[Any, float | None], pb.Update],
        *,
        retry: bool = True,
    ) -> Update:
        deadline = Deadline(self._timeout_seconds)
        attempts = Attempts(self._routers, deadline, self._retry_seconds, writes=True)
        while True:
            try:
                update = read_update(attempt(attempts.route.admin, deadline.remaining_seconds()))
                break
            except grpc.RpcError as failure:
                explained = attempts.explain(failure)
                for warning in getattr(explained, "__notes__", ()):
                    logger.warning("%s", warning)
                try:
                    if not retry:
                        raise explained from None
                    time.sleep(attempts.pause_after(failure))
                except SeqforestError as error:
                    vars(error).pop("__notes__", None)
                    raise _with_doubt(error, request.request_id) from None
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


def _ask(method: str, request: Any, admin: Any, timeout_seconds: float | None) -> pb.Update:
    return _outcome(getattr(admin, method)(request, timeout_seconds))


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
