"""A spine in memory, which can be searched after every symbol."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InputError, InvalidQueryError
from seqforest.jit import kernel
from seqforest.search.call import Call
from seqforest.sequences.alphabet import ALPHABETS
from seqforest.structures.spine.growth import SYMBOLS, Growth
from seqforest.structures.spine.sweep import occurrences
from seqforest.structures.spine.symbols import FRESH, Symbols, of_letters, symbol_bits
from seqforest.structures.spine.tables import Tables, read_edge, read_node
from seqforest.structures.spine.walks import lengths_from, longest_prefixes, longest_suffixes

_NUMBER_BITS = 32
_MAX_SYMBOLS = (1 << _NUMBER_BITS) - 1


class Link(NamedTuple):
    """The label is the length of the longest string that ends at both nodes."""

    target: int
    label: int


class Rib(NamedTuple):
    """A path may take the first rib for its next letter whose label is at least its length."""

    letter: bytes
    target: int
    label: int
    # For an extension rib, the label of the rib that it extends.
    parent_label: int | None


@kernel
def _read(tables: Tables, number: int, is_edge: bool) -> tuple[int, int, int, int]:
    return read_edge(tables, number) if is_edge else read_node(tables, number)


class Spine:
    """An index of one strand of a text that grows. Calls must not overlap with extend."""

    def __init__(self, alphabet: str = "dna") -> None:
        if alphabet not in ALPHABETS:
            raise InputError(f"the alphabet must be one of {', '.join(ALPHABETS)}.")
        self._alphabet = own = ALPHABETS[alphabet]
        self._is_known = own.codes >= 0
        self._is_known[list(own.unmatchable + own.unmatchable.lower())] = True
        self._growth, self._is_fresh = Growth(64, symbol_bits(own), _NUMBER_BITS), False

    def __len__(self) -> int:
        return int(self._growth.counts[SYMBOLS])

    def extend(self, letters: str | bytes) -> None:
        """Append any number of letters. If one is refused, none is appended."""
        symbols = self._symbols(letters, InputError)
        if (size := len(self) + len(symbols)) > _MAX_SYMBOLS:
            raise InputError(f"a spine holds at most {_MAX_SYMBOLS:,} symbols. Start another.")
        if size > self._growth.capacity:
            self._growth = self._growth.enlarged(max(size, 2 * self._growth.capacity))
        if self._is_fresh and len(symbols):
            symbols[0] |= FRESH
            self._is_fresh = False
        self._growth.extend(symbols)

    def end_record(self) -> None:
        """Let no match span what came before and what follows. Positions go on counting."""
        self._is_fresh = True

    def __contains__(self, pattern: str | bytes) -> bool:
        return self._descend(pattern)[2]

    def longest_prefix(self, pattern: str | bytes) -> tuple[int, int]:
        """Return the start and end of the first occurrence of the longest prefix that has one."""
        node, length, _ = self._descend(pattern)
        return node - length, node

    def locate(self, pattern: str | bytes) -> I64:
        """Return the start of every occurrence, in order. This passes over the backbone."""
        node, length, is_whole = self._descend(pattern)
        if not pattern:
            raise InvalidQueryError("the pattern is empty. Give it at least one symbol.")
        nodes, lengths = np.array([[node], [length]])[:, : int(is_whole)]
        blocks = occurrences(self._growth.tables, len(self), nodes, lengths, Call())
        return np.concatenate([np.empty(0, np.int64), *(rows[1] for rows in blocks)])

    def matching_statistics(self, query: str | bytes) -> I64:
        """Return the length of the longest match that starts at each position of the query."""
        symbols = self._symbols(query, InvalidQueryError)
        ending, places = (
            longest_suffixes(self._growth.tables, symbols, Call())[1],
            np.arange(len(symbols)),
        )
        return lengths_from(places + 1 - ending, places)

    def link(self, node: int) -> Link:
        """Node i follows the first i symbols. The root, node 0, has the link (0, 0)."""
        label, _, target, _ = self._node(node)
        return Link(target, label)

    def ribs(self, node: int) -> list[Rib]:
        """Return a node's ribs and their extensions, in order of target."""
        edge, ribs = self._node(node)[3], []
        parents: dict[int, int] = {}
        while edge:
            label, symbol, target, edge = _read(self._growth.tables, edge, True)
            letter = self._alphabet.letters[symbol - 1 : symbol]
            ribs.append(Rib(letter, target, label, parents.get(symbol)))
            parents.setdefault(symbol, label)
        return ribs

    def _node(self, node: int) -> tuple[int, int, int, int]:
        if not 0 <= node <= len(self):
            raise IndexError(f"the nodes run from 0 to {len(self)}, and {node} is none of them")
        return _read(self._growth.tables, int(node), False)

    def _symbols(self, letters: str | bytes, error: type[Exception]) -> Symbols:
        raw = letters.encode("utf-8", "surrogateescape") if isinstance(letters, str) else letters
        data = np.frombuffer(raw, np.uint8)
        if not (known := self._is_known[data]).all():
            at = int(known.argmin())
            raise error(
                f"{chr(data[at])!r} at position {at + 1} is not in this spine's alphabet, "
                f"{self._alphabet.name}. Remove it, or choose another alphabet."
            )
        return of_letters(data, self._alphabet)

    def _descend(self, pattern: str | bytes) -> tuple[int, int, bool]:
        symbols = self._symbols(pattern, InvalidQueryError)
        found = longest_prefixes(self._growth.tables, symbols, np.array([0, len(symbols)]), Call())
        node, length = found[:, 0].tolist()
        return node, length, length == len(symbols)
