"""The methods for analyses and scored searches, made from their questions."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable, Iterator
from contextlib import aclosing
from typing import Any, Concatenate, ParamSpec, TypeVar

from seqforest import questions, scoring
from seqforest.findings import Findings
from seqforest.questions import Question

Options = ParamSpec("Options")
Result = TypeVar("Result")


def _method(
    question: Callable[Options, Question], answer: Callable[[Any, Question], Result]
) -> Callable[Concatenate[Any, Options], Result]:
    def method(self: Any, /, *arguments: Options.args, **options: Options.kwargs) -> Result:
        return answer(self, question(*arguments, **options))

    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [own, *inspect.signature(question).parameters.values()]
    method.__doc__, vars(method)["__signature__"] = question.__doc__, inspect.Signature(parameters)
    return method


def _parts(index: Analyses, question: Question) -> Iterator[Findings]:
    return index._analyse(question)


def _joined(question: Question, parts: Iterable[Findings]) -> Findings:
    return Findings.concatenate([Findings.none(question.columns, question.real_columns), *parts])


def _whole(index: Analyses, question: Question) -> Findings:
    return _joined(question, index._analyse(question))


def _async_parts(index: AsyncAnalyses, question: Question) -> AsyncGenerator[Findings]:
    return index._analyse(question)


def _async_whole(index: AsyncAnalyses, question: Question) -> Coroutine[Any, Any, Findings]:
    async def collect() -> Findings:
        async with aclosing(index._analyse(question)) as parts:
            return _joined(question, [part async for part in parts])

    return collect()


class Analyses(ABC):
    @abstractmethod
    def _analyse(self, question: Question) -> Iterator[Findings]: ...

    matches = _method(questions.Matches, _whole)
    iter_matches = _method(questions.Matches, _parts)
    matching_statistics = _method(questions.MatchingStatistics, _whole)
    iter_matching_statistics = _method(questions.MatchingStatistics, _parts)
    repeats = _method(questions.Repeats, _whole)
    iter_repeats = _method(questions.Repeats, _parts)
    common = _method(questions.Common, _whole)
    iter_common = _method(questions.Common, _parts)
    markers = _method(questions.Markers, _whole)
    iter_markers = _method(questions.Markers, _parts)
    shortest_unique = _method(questions.ShortestUnique, _whole)
    iter_shortest_unique = _method(questions.ShortestUnique, _parts)
    motifs = _method(questions.Motifs, _whole)
    iter_motifs = _method(questions.Motifs, _parts)
    spectrum = _method(questions.Spectrum, _whole)
    frequent_words = _method(questions.FrequentWords, _whole)
    tree = _method(questions.Tree, _whole)
    align = _method(scoring.Align, _whole)
    iter_align = _method(scoring.Align, _parts)
    pwm = _method(scoring.Pwm, _whole)
    iter_pwm = _method(scoring.Pwm, _parts)
    hmm = _method(scoring.Hmm, _whole)
    iter_hmm = _method(scoring.Hmm, _parts)


class AsyncAnalyses(ABC):
    @abstractmethod
    def _analyse(self, question: Question) -> AsyncGenerator[Findings]: ...

    matches = _method(questions.Matches, _async_whole)
    iter_matches = _method(questions.Matches, _async_parts)
    matching_statistics = _method(questions.MatchingStatistics, _async_whole)
    iter_matching_statistics = _method(questions.MatchingStatistics, _async_parts)
    repeats = _method(questions.Repeats, _async_whole)
    iter_repeats = _method(questions.Repeats, _async_parts)
    common = _method(questions.Common, _async_whole)
    iter_common = _method(questions.Common, _async_parts)
    markers = _method(questions.Markers, _async_whole)
    iter_markers = _method(questions.Markers, _async_parts)
    shortest_unique = _method(questions.ShortestUnique, _async_whole)
    iter_shortest_unique = _method(questions.ShortestUnique, _async_parts)
    motifs = _method(questions.Motifs, _async_whole)
    iter_motifs = _method(questions.Motifs, _async_parts)
    spectrum = _method(questions.Spectrum, _async_whole)
    frequent_words = _method(questions.FrequentWords, _async_whole)
    tree = _method(questions.Tree, _async_whole)
    align = _method(scoring.Align, _async_whole)
    iter_align = _method(scoring.Align, _async_parts)
    pwm = _method(scoring.Pwm, _async_whole)
    iter_pwm = _method(scoring.Pwm, _async_parts)
    hmm = _method(scoring.Hmm, _async_whole)
    iter_hmm = _method(scoring.Hmm, _async_parts)
