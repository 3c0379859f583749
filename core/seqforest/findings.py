"""What an analysis returns."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seqforest.arrays import I64, Array, Labels, Strings

_TEXT_COLUMNS = (
    "sequence",
    "other_sequence",
    "strand",
    "genome",
    "preview",
    "word",
    "label",
    "cigar",
    "matched",
)


@dataclass(frozen=True, slots=True, eq=False)
class Findings:
    """Rows as named columns of one length: NumPy numbers, or Labels for text."""

    columns: Mapping[str, Array | Labels]
    # The queries that had more rows than max_hits, ascending; [0] for an analysis without queries.
    truncated: I64 = field(default_factory=lambda: np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def __iter__(self) -> Iterator[Any]:
        """Yield each row as a named tuple, for callers with few of them."""
        row = namedtuple("Row", list(self.columns))  # type: ignore[misc]
        return map(row, *(column.tolist() for column in self.columns.values()))

    def take(self, rows: slice | Array) -> Findings:
        """Return those rows, and no truncated query."""
        return Findings({name: column[rows] for name, column in self.columns.items()})

    @staticmethod
    def none(names: Sequence[str], reals: Sequence[str] = ()) -> Findings:
        numbers = np.empty(0, np.int64)
        text = Labels(Strings.of([]), numbers)
        kinds = dict.fromkeys(_TEXT_COLUMNS, text) | dict.fromkeys(reals, np.empty(0))
        return Findings({name: kinds.get(name, numbers) for name in names})

    @staticmethod
    def concatenate(parts: Sequence[Findings]) -> Findings:
        """Join the parts of a stream, of which there is at least one."""

        def joined(name: str) -> Array | Labels:
            columns = [part[name] for part in parts]
            return Labels.concatenate(columns) if name in _TEXT_COLUMNS else np.concatenate(columns)

        truncated = np.concatenate([part.truncated for part in parts])
        return Findings({name: joined(name) for name in parts[0].columns}, truncated)
