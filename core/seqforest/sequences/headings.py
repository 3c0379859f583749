"""What the heading of a table's column says about its cells."""

from __future__ import annotations

import re
from dataclasses import dataclass

_SEQUENCE = {"sequence", "seq", "sequenz", "séquence", "secuencia", "sequenza", "sequência"}
_KINDS = {
    *("primer", "oligo", "oligonucleotide", "probe", "pattern", "query", "querie", "motif"),
    *("guide", "spacer", "protospacer", "barcode", "adapter", "kmer", "peptide", "epitope"),
    *("dna", "rna", "grna", "sgrna", "sirna"),
}
_FORWARD = {"forward", "fwd", "fw", "f", "left", "sense"}
_REVERSE = {"reverse", "rev", "rv", "r", "right", "antisense"}
_FILLERS = {"to", "of", "nt", "aa", "nucleotide", "amino", "acid", "protein", "target"}
# Sequences that follow from a query and are none themselves.
_DERIVED = {"complement", "comp", "rc", "amplicon", "product"}
# Best first.
_OWN_NAMES = ("name", "nom", "nombre", "nome", "id", "identifier", "label")
_SUBJECTS = ("pair", "assay", "gene", "locu", "marker", "target", "protein", "sample", "accession")

_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[^\W\d_][^\W\d_A-Z]*")


@dataclass(frozen=True)
class Heading:
    # "Forward primer sequence (5'-3')" holds sequences for certain; "Primer" may hold names.
    is_sequence: bool
    may_be_sequence: bool
    # Whether every word is one that headings use.
    is_known: bool
    # How well the column names a query, 0 being best; None if it is not called a name.
    name_rank: int | None
    # What tells this column's queries from the others of their row.
    label: str


def parse_heading(cell: str) -> Heading:
    words = [word.lower() for word in _WORD.findall(cell)]
    # Singular, by a rule good enough for the vocabulary above.
    stems = {word.removesuffix("s") for word in words}
    sequence_words = _SEQUENCE | _KINDS | _FORWARD | _REVERSE
    is_known = bool(stems) and stems <= sequence_words | _FILLERS | {*_OWN_NAMES, *_SUBJECTS}
    is_own_name = not stems.isdisjoint(_OWN_NAMES)
    may_be_sequence = bool(stems & sequence_words) and not is_own_name and not stems & _DERIVED
    ranked = (*_OWN_NAMES, *sorted(_KINDS), *_SUBJECTS)
    if stems & _FORWARD:
        label = "forward"
    elif stems & _REVERSE:
        label = "reverse"
    else:
        label = "_".join(word for word in words if word not in _SEQUENCE | _FILLERS)
    return Heading(
        is_sequence=may_be_sequence and is_known and bool(stems & _SEQUENCE),
        may_be_sequence=may_be_sequence,
        is_known=is_known,
        name_rank=next((rank for rank, word in enumerate(ranked) if word in stems), None),
        label=label,
    )


def distinct_labels(headings: list[Heading]) -> list[str]:
    """Return the labels of the sequence columns, numbered unless they differ as they are."""
    labels = [heading.label for heading in headings]
    if all(labels) and len(set(labels)) == len(labels):
        return labels
    return [f"{label}{number}" for number, label in enumerate(labels, start=1)]
