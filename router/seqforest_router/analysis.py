"""AnalysisService: a question comes in, and blocks of its table go out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from seqforest.questions import Question
from seqforest.rpc.interceptor import one_call
from seqforest.rpc.questions import read_question, read_upload
from seqforest.rpc.scoring import read_scoring
from seqforest.rpc.tables import write_blocks
from seqforest.search.call import Call
from seqforest.v1 import analysis_pb2 as pb

if TYPE_CHECKING:
    from seqforest_router.service import SearchService

SERVICE = pb.DESCRIPTOR.services_by_name["AnalysisService"]

Reply = TypeVar("Reply")


class AnalysisService:
    def __init__(self, search: SearchService) -> None:
        self._search = search

    def _answer(
        self, request: Any, question: Question, call: Call, reply: Callable[..., Reply]
    ) -> Iterator[Reply]:
        with self._search.using(request.snapshot, call) as generation:
            parts = generation.engine.analyse(call, question, len(generation.links))
            yield reply(generation=generation.number)
            for found in parts:
                for block in write_blocks(found, request.plain):
                    yield reply(generation=generation.number, block=block)

    @one_call
    def Compare(
        self, requests: Iterator[pb.CompareRequest], call: Call
    ) -> Iterator[pb.CompareResponse]:
        yield from self._answer(*read_upload(requests), call, pb.CompareResponse)

    def Analyse(self, request: pb.AnalyseRequest, call: Call) -> Iterator[pb.AnalyseResponse]:
        yield from self._answer(request, read_question(request), call, pb.AnalyseResponse)

    def Score(self, request: pb.ScoreRequest, call: Call) -> Iterator[pb.ScoreResponse]:
        yield from self._answer(request, read_scoring(request), call, pb.ScoreResponse)
