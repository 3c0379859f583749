"""What each structure can do, which can be told without loading any of them."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from seqforest.errors import InvalidQueryError
from seqforest.results import FOREST

if TYPE_CHECKING:
    from seqforest.structures.protocol import Structure


class Kind(NamedTuple):
    # The module whose STRUCTURES has it.
    module: str
    # Whether it is ordered by prefix, and so can be cut into shards.
    is_ranged: bool
    alphabets: tuple[str, ...]
    # What it answers besides exact searches, by the names of methods and options.
    abilities: tuple[str, ...]


_ANY = ("dna", "protein", "text")
KINDS = {
    "sttd64": Kind("seqforest.structures.sttd.index", True, _ANY, ("tree",)),
    "stdf64": Kind("seqforest.structures.sttd.index", True, _ANY, ("tree",)),
    "spine": Kind(
        "seqforest.structures.spine.index",
        False,
        _ANY,
        ("mismatches", "edits", "matches", "matching_statistics"),
    ),
    "hdtree": Kind("seqforest.structures.hdtree.index", True, _ANY, ("mismatches", "range")),
    "acgt-words": Kind("seqforest.structures.words.index", False, ("dna",), ()),
}


def load(name: str) -> Structure:
    found: Structure = import_module(KINDS[name].module).STRUCTURES[name]
    return found


def require(name: str, ability: str) -> None:
    if ability not in KINDS[name].abilities:
        others = [FOREST, *(other for other, kind in KINDS.items() if ability in kind.abilities)]
        raise InvalidQueryError(
            f"this index's structure, {name}, does not offer {ability}. Build one with "
            f"--structure {' or '.join(others)}."
        )
