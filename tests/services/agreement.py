"""Asking one question in process and through both clients."""

import asyncio
import random
from dataclasses import fields

import numpy as np

from seqforest import Findings, Hits, RangePage, SeqforestError
from seqforest.arrays import Strings
from seqforest.async_client import AsyncClient
from seqforest.results import Products


def turned(bases):
    return bases.translate(bytes.maketrans(b"ACGT", b"TGCA"))[::-1]


def draw(cluster, count, shortest, longest):
    """Pieces of the records, half of them turned round so that they may match in part or not."""
    chance = random.Random(count)
    texts = [text for text in cluster.records.values() if text]
    if cluster.local.info().alphabet == "dna":
        texts = [text for text in texts if b"N" not in text]
    patterns = []
    for text in chance.choices(texts, list(map(len, texts)), k=count):
        length = min(chance.randint(shortest, longest), len(text))
        start = chance.randint(0, len(text) - length)
        patterns.append(text[start : start + length][:: chance.choice([1, -1])])
    return patterns


def plain(answer):
    """Reduce an answer to lists, whose equality does not depend on how it was cut up."""
    match answer:
        case np.ndarray():
            return answer.dtype, answer.tolist()
        case Strings():
            return list(answer)
        case Hits() | Products():
            names = answer.names.decode()
            columns = {field.name: plain(getattr(answer, field.name)) for field in fields(answer)}
            records = [names[record] for record in answer.record.tolist()]
            return columns | {"record": answer.record.dtype, "names": records}
        case Findings():
            # NaN does not equal itself.
            columns = {
                name: [cell if cell == cell else None for cell in column.tolist()]
                for name, column in answer.columns.items()
            }
            return columns | {"truncated": answer.truncated.tolist()}
        case [Findings(), *_]:
            return plain(Findings.concatenate(answer))
        case RangePage():
            return plain([answer]), answer.next_token
        case [RangePage(), *_]:
            return [
                (page.names[record], start, end, preview)
                for page in answer
                for record, start, end, preview in zip(
                    page.record, page.start, page.end, page.previews, strict=True
                )
            ]
    return answer


def outcome(searcher, method, arguments, options):
    try:
        answer = getattr(searcher, method)(*arguments, **options)
        return plain(list(answer) if method.startswith("iter_") else answer)
    except SeqforestError as error:
        return type(error), str(error)


async def async_outcome(target, method, arguments, options):
    async with AsyncClient(target) as client:
        try:
            answer = getattr(client, method)(*arguments, **options)
            if method.startswith("iter_"):
                return plain([part async for part in answer])
            return plain(await answer)
        except SeqforestError as error:
            return type(error), str(error)


def agreed(cluster, method, *arguments, **options):
    question = (method, arguments, options)
    expected = outcome(cluster.local, *question)
    # Kept out of the assertion, whose report of a difference would take minutes.
    same = outcome(cluster.client, *question) == expected
    assert same, f"Client.{method}: {str(outcome(cluster.client, *question))[:300]}"
    same = asyncio.run(async_outcome(cluster.target, *question)) == expected
    assert same, f"AsyncClient.{method}"
    return expected


def answered(cluster, method, *arguments, **options):
    answer = agreed(cluster, method, *arguments, **options)
    assert not (isinstance(answer, tuple) and isinstance(answer[0], type)), answer
    return answer


def refused(cluster, method, *arguments, **options):
    kind, message = agreed(cluster, method, *arguments, **options)
    assert issubclass(kind, SeqforestError)
    return message
