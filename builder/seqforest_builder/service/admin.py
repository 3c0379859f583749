"""The methods of AdminService."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any, cast

from seqforest.errors import IncompatibleError, InputError
from seqforest.index.cache import find_index
from seqforest.jobs import Observer
from seqforest.rpc.interceptor import one_call
from seqforest.rpc.updates import index_place, write_generations
from seqforest.search.call import Call
from seqforest.updates import Update
from seqforest.v1 import admin_pb2 as pb
from seqforest_builder import IndexWriter
from seqforest_builder.metrics import WriteMetrics
from seqforest_builder.service.receiving import Intake, ReceivedFiles, receive_names
from seqforest_builder.service.reporting import Write, outcome, reports


def _parts(requests: Iterator[Any], call: Call) -> Iterator[Any]:
    for request in requests:
        yield request.part
        if request.last:
            return
    # To a server, a stream that was cancelled may look like one that ended.
    call.check()
    raise InputError("the upload ended before a request marked last. Send it again.")


class AdminService:
    def __init__(
        self, index: str, writer: IndexWriter, intake: Intake, metrics: WriteMetrics
    ) -> None:
        self._index, self._writer, self._intake, self._metrics = index, writer, intake, metrics
        self._index_id = self._read_index_id()

    def Append(self, request: pb.AppendRequest, call: Call) -> pb.AppendResponse:
        update, warnings = outcome(self._append(request, (), call), call)
        return pb.AppendResponse(update=update, warnings=warnings)

    @one_call
    def BulkAppend(
        self, requests: Iterator[pb.BulkAppendRequest], call: Call
    ) -> Iterator[pb.BulkAppendResponse]:
        parts = _parts(requests, call)
        for report in reports(self._append(next(parts), parts, call), call):
            yield pb.BulkAppendResponse(report=report)

    def Delete(self, request: pb.DeleteRequest, call: Call) -> pb.DeleteResponse:
        update, warnings = outcome(self._delete(request, (), call), call)
        return pb.DeleteResponse(update=update, warnings=warnings)

    def BulkDelete(
        self, requests: Iterator[pb.BulkDeleteRequest], call: Call
    ) -> pb.BulkDeleteResponse:
        parts = _parts(requests, call)
        update, warnings = outcome(self._delete(next(parts), parts, call), call)
        return pb.BulkDeleteResponse(update=update, warnings=warnings)

    def Compact(self, request: pb.CompactRequest, call: Call) -> Iterator[pb.CompactResponse]:
        def compact(observer: Observer) -> Update:
            keep = request.keep if request.HasField("keep") else None
            request_id = request.request_id or None
            return self._writer.checking(call.check).compact(
                keep=keep, request_id=request_id, observer=observer
            )

        for report in reports(self._guarded("compact", request.served, compact, call), call):
            yield pb.CompactResponse(report=report)

    def Reshard(self, request: pb.ReshardRequest, call: Call) -> pb.ReshardResponse:
        def reshard(observer: Observer) -> Update:
            shards = request.shards if request.HasField("shards") else None
            return self._writer.checking(call.check).reshard(
                shards, request_id=request.request_id or None
            )

        update, warnings = outcome(self._guarded("reshard", request.served, reshard, call), call)
        return pb.ReshardResponse(update=update, warnings=warnings)

    def Rollback(self, request: pb.RollbackRequest, call: Call) -> pb.RollbackResponse:
        def rollback(observer: Observer) -> Update:
            return self._writer.checking(call.check).rollback(
                request.generation, request_id=request.request_id or None
            )

        update, warnings = outcome(self._guarded("rollback", request.served, rollback, call), call)
        return pb.RollbackResponse(update=update, warnings=warnings)

    def ListGenerations(
        self, request: pb.ListGenerationsRequest, call: Call
    ) -> pb.ListGenerationsResponse:
        self._check_index(request.served)
        return write_generations(self._writer.generations())

    def _append(
        self, first: pb.AppendRequest, more: Iterable[pb.AppendRequest], call: Call
    ) -> Write:
        def append(observer: Observer) -> Update:
            with ReceivedFiles(self._intake) as files:
                return self._writer.checking(call.check).append(
                    files.receive(chain([first], more), os.fsdecode(first.working_folder)),
                    replace=first.replace,
                    circular=first.circular,
                    qualify_names=first.qualify_names,
                    alphabet=first.alphabet or None,
                    request_id=first.request_id or None,
                    observer=observer,
                )

        return self._guarded("append", first.served, append, call)

    def _delete(
        self, first: pb.DeleteRequest, more: Iterable[pb.DeleteRequest], call: Call
    ) -> Write:
        def delete(observer: Observer) -> Update:
            return self._writer.checking(call.check).delete(
                # The writer takes packed names as they are.
                cast(Iterable[str], receive_names(chain([first], more), self._intake.limit_bytes)),
                missing_ok=first.missing_ok,
                request_id=first.request_id or None,
            )

        return self._guarded("delete", first.served, delete, call)

    def _guarded(self, kind: str, served: pb.ServedIndex, write: Write, call: Call) -> Write:
        def guarded(observer: Observer) -> Update:
            try:
                self._check_index(served)
                call.check()
                update = write(observer)
            except BaseException:
                given_up = call.is_active is not None and not call.is_active()
                self._metrics.count(kind, "cancelled" if given_up else "failed")
                raise
            self._metrics.count(kind, "published" if update.published else "unchanged")
            return update

        return guarded

    def _read_index_id(self) -> str:
        with closing(find_index(self._index)) as files:
            return files.manifest.index_id

    def _check_index(self, served: pb.ServedIndex) -> None:
        if not served.index_id:
            return
        if served.index_id != self._index_id:
            # A build may have replaced the index.
            self._index_id = self._read_index_id()
        place = index_place(self._index)
        if (served.index_id, served.place) != (self._index_id, place):
            raise IncompatibleError(
                f"the router serves index {served.index_id[:40]} at {served.place[:200]}, and its "
                f"builder writes to index {self._index_id} at {place}. Start both on the same "
                "folder or URL; a copy will not do."
            )
