"""What an append or a delete must agree with: the index's alphabet, and its names."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from seqforest.arrays import Strings
from seqforest.errors import InputError, NotFoundError
from seqforest.index.manifest import SegmentEntry
from seqforest.sequences.alphabet import Alphabet
from seqforest.urls import shown
from seqforest_builder.spool import Spool
from seqforest_builder.updating.deletion import Doomed, Tables, live_mask

_CONTENTS = {"dna": "DNA", "protein": "protein", "text": "plain text"}

logger = logging.getLogger("seqforest.builder")


def _file(path: str) -> str:
    return "standard input" if path == "-" else shown(path)


def check_named_alphabet(named: str | None, alphabet: Alphabet) -> None:
    if named not in (None, alphabet.name):
        raise InputError(
            f"the index holds {_CONTENTS[alphabet.name]}, and an index has one alphabet. "
            f"Build another for {str(named)[:40]!r}."
        )


def check_alphabet(spool: Spool, paths: Sequence[str], alphabet: Alphabet) -> None:
    if spool.alphabet is not alphabet:
        others = " with the other inputs" if len(paths) > 1 else ""
        remedy = "" if alphabet.name == "dna" else f", or pass --alphabet {alphabet.name} to add it"
        raise InputError(
            f"{_file(paths[0])}{others} looks like {_CONTENTS[spool.alphabet.name]}, but the index "
            f"holds {_CONTENTS[alphabet.name]}, and an index has one alphabet. Build another index "
            f"for it{remedy}."
        )


def match_names(spool: Spool, paths: Sequence[str], doomed: Doomed, replace: bool) -> None:
    """Doom the records whose names the spool has too, or without replace refuse the first."""
    for start, rows in spool.row_chunks():
        present = doomed.add(spool.names(rows))
        if not replace and present.any():
            row = rows[first := int(present.argmax())]
            name = spool.name(start + first).decode("utf-8", "replace")[:200]
            raise InputError(
                f"{_file(paths[row['source']])}:{row['line']}: the index already has a record "
                f"named {name!r}. Pass --replace to replace it, or rename the new one; "
                "--qualify-names prefixes each name with its file's."
            )


def note_shared_source(spool: Spool, tables: Tables, segments: Sequence[SegmentEntry]) -> None:
    """Warn of the first file that has the name of one whose records the index still holds."""
    new = set(spool.source_names) - {"stdin"}
    for segment in segments if new else ():
        table = tables.of(segment)
        names = table.strings("source", 0, int(table.sources[-1]) + 1).decode()
        if new.isdisjoint(names):
            continue
        for source in np.unique(table.sources[live_mask(segment)]).tolist():
            if names[source] in new:
                logger.warning(
                    "the index already has records from a file named %r, and common and markers "
                    "take both files for one genome. If they are two, roll back and rename one.",
                    names[source],
                )
                return


def match_deleted(names: Strings, doomed: Doomed, missing_ok: bool) -> None:
    missing = np.flatnonzero(~doomed.add(names))
    if len(missing) and not missing_ok:
        name = names[int(missing[0])].decode("utf-8", "replace")[:200]
        others = f", nor are {len(missing) - 1:,} more of the names" if len(missing) > 1 else ""
        raise NotFoundError(
            f"{name!r} is not the name of a record{others}, so nothing is deleted. A name is its "
            "header up to the first space. --missing-ok deletes those that are there."
        )
