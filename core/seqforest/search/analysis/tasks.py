"""The tasks of the analyses that a shard runs."""

from seqforest.search.analysis import (
    branching,
    counting,
    foreign,
    neighbours,
    occurrences,
    palindromes,
    pieces,
    speller,
    tandems,
)
from seqforest.search.view import SegmentView

RUNNERS = {
    pieces.PIECES: pieces.run_pieces,
    occurrences.OCCURRENCES: occurrences.run_occurrences,
    neighbours.NEIGHBOURS: neighbours.run_neighbours,
    foreign.FOREIGN: foreign.run_foreign,
    tandems.TANDEMS: tandems.run_tandems,
    palindromes.PALINDROMES: palindromes.run_palindromes,
    counting.WORDS: counting.run_words,
    speller.MOTIFS: speller.run_motifs,
    branching.BRANCHES: branching.run_branches,
    branching.DEPTHS: branching.run_depths,
}


def warm_shard(segment: SegmentView) -> None:
    matching = pieces, foreign, occurrences
    for module in (*matching, neighbours, tandems, palindromes, counting, speller, branching):
        module.warm_shard(segment)
