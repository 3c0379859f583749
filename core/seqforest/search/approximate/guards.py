"""Refusing, before any work, the queries that are invalid or too loose to answer."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U8, Strings
from seqforest.errors import InvalidQueryError
from seqforest.jit import kernel
from seqforest.matching import Matching
from seqforest.search import limits
from seqforest.search.approximate.patterns import Scheme
from seqforest.search.approximate.planner import F64
from seqforest.search.probes import malformed, refusal
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.queries import Queries


def check_options(matching: Matching, alphabet: Alphabet) -> None:
    needs = {"pam": "dna"} | dict.fromkeys(
        ("x_wildcard", "i_equals_l", "tryptic", "prosite"), "protein"
    )
    for option, needed in needs.items():
        if getattr(matching, option) and alphabet.name != needed:
            raise InvalidQueryError(
                f"{option} needs a {needed} index, and this holds {alphabet.name}. Leave it out."
            )


@kernel
def _count_telling(table: I64, wildcard: int, data: U8, offsets: I64, counts: I64) -> None:
    """Count each query's letters that are no wildcards; -1 if one is invalid."""
    for query in range(len(counts)):
        combined = count = 0
        for letter in data[offsets[query] : offsets[query + 1]]:
            combined |= table[letter]
            count += table[letter] != wildcard
        counts[query] = count if combined >= 0 else -1


def _most_errors(telling: I64, matching: Matching) -> I64:
    """Random bases differ in three places of four. Edits in half let a hit drift off its place."""
    return (telling - 1) // 2 if matching.edits else (3 * telling - 1) // 4


def _looseness(telling: int, wildcards: bool, matching: Matching) -> str:
    if not telling:
        return "it has only wildcards, and would match everywhere. Give some of its letters."
    kind, most = (
        "edits" if matching.edits else "mismatches",
        _most_errors(np.array(telling), matching),
    )
    symbols = f"{telling} symbols" + " that are no wildcards" * wildcards
    return (
        f"with {matching.errors} {kind} in {symbols}, it would match nearly everywhere. "
        f"Allow at most {most}, or lengthen the query."
    )


def check_queries(
    queries: Queries,
    start: int,
    block: Strings,
    scheme: Scheme,
    matching: Matching,
    alphabet: Alphabet,
) -> None:
    """block holds the patterns of the queries from start on."""
    table, counts, lengths = scheme.table[0], np.empty(len(block), np.int64), block.lengths
    _count_telling(table, scheme.wildcard, block.data, block.offsets, counts)
    telling = counts + np.count_nonzero(table[scheme.pam] != scheme.wildcard)
    invalid = (counts < 0) | (lengths == 0) | (lengths > limits.MAX_QUERY_SYMBOLS)
    if len(bad := np.flatnonzero(invalid | (_most_errors(telling, matching) < matching.errors))):
        query = int(bad[0])
        wildcards = bool(telling[query] < lengths[query] + len(scheme.pam))
        cause = malformed(block[query], table, alphabet)
        raise refusal(
            queries, start + query, cause or _looseness(int(telling[query]), wildcards, matching)
        )


def check_prices(queries: Queries, start: int, nanoseconds: F64, matching: Matching) -> None:
    if len(dear := np.flatnonzero(nanoseconds > limits.MAX_QUERY_SECONDS * 1e9)):
        remedy = "Allow fewer errors, or" if matching.errors else "Use fewer ambiguity codes, or"
        raise refusal(
            queries,
            start + int(dear[0]),
            f"on this index it would take about {nanoseconds[dear[0]] / 1e9:,.0f} seconds of "
            f"processor time, and the limit is {limits.MAX_QUERY_SECONDS}. {remedy} give a query "
            "with a longer stretch of plain letters.",
        )
