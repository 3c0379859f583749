"""A dot plot of matches, drawn with matplotlib."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InputError
from seqforest.findings import Findings
from seqforest.output.comparisons import Lengths, cut_at_origins, is_reverse
from seqforest.output.features import RecordSource
from seqforest.sequences.queries import Queries

SUFFIXES = (".png", ".svg")
# The longest so many are drawn.
MOST_MATCHES = 200_000
# Past so many, an SVG holds them as a picture.
_MOST_LINES = 5_000
# Told apart by those who see few colours, too.
_STRANDS = (("forward", "#0072B2"), ("reverse", "#D55E00"))
_RECORD, _START, _QUERY, _QUERY_START, _LENGTH, _REVERSE = range(6)


@dataclass
class _Axis:
    """Sequences end to end."""

    names: list[str] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)

    def edges(self) -> I64:
        return np.cumsum([0, *self.lengths])


def _shown(name: str) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    return name if len(name) <= 40 else name[:37] + "..."


class DotPlot:
    """The index runs along x and the queries along y, each with the sequences that have a match."""

    def __init__(self, path: str, searcher: RecordSource) -> None:
        try:
            import matplotlib  # noqa: F401
        except ImportError:
            raise InputError(
                "a dot plot needs matplotlib. In seqforest's folder, run: pip install '.[plot]'"
            ) from None
        if os.path.isdir(path):
            raise InputError(f"{path}: this is a folder. Choose another name.")
        if not os.access(os.path.join(os.path.dirname(path), "."), os.W_OK):
            raise InputError(f"{path}: its folder is missing or read-only. Choose another.")
        self._path, self._searcher, self._lengths = path, searcher, Lengths(searcher)
        self._records: dict[str, int] = {}
        self._queries, self._last_query = _Axis(), -1
        self._rows = np.empty((6, 0), np.int64)
        self.matches = 0

    def write(self, found: Findings, queries: Queries) -> None:
        if not len(found):
            return
        self.matches += len(found)
        found = cut_at_origins(found, self._lengths)[0]
        sequences, known = found["sequence"].trimmed(), self._records
        records = np.array(
            [known.setdefault(name, len(known)) for name in sequences.table.decode()]
        )
        is_new = np.diff(found["query"], prepend=self._last_query) > 0
        numbers, fresh = len(self._queries.names) - 1 + np.cumsum(is_new), found["query"][is_new]
        self._queries.names += queries.names.take(fresh).decode()
        self._queries.lengths += queries.patterns.lengths[fresh].tolist()
        self._last_query = found["query"][-1]
        columns = found["start"], numbers, found["query_start"], found["length"], is_reverse(found)
        self._rows = np.append(self._rows, np.stack([records[sequences.index], *columns]), axis=1)
        if self._rows.shape[1] > MOST_MATCHES:
            longest = np.argsort(-self._rows[_LENGTH], kind="stable")[:MOST_MATCHES]
            self._rows = self._rows[:, np.sort(longest)]

    def end_queries(self, queries: Queries) -> None:
        self._last_query = -1

    def _segments(self) -> tuple[_Axis, I64]:
        index, places = _Axis(), np.zeros(len(self._records), np.int64)
        for record in self._searcher.iter_records() if self._records else ():
            if record.name in self._records:
                places[self._records[record.name]] = len(index.names)
                index.names.append(record.name)
                index.lengths.append(record.length)
        rows = self._rows
        x = index.edges()[places[rows[_RECORD]]] + rows[_START]
        y = self._queries.edges()[rows[_QUERY]] + rows[_QUERY_START]
        drop = rows[_LENGTH] * rows[_REVERSE]
        ends = [x, y + drop, x + rows[_LENGTH], y + rows[_LENGTH] - drop]
        return index, np.stack(ends, axis=1).reshape(-1, 2, 2)

    def finish(self) -> None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        index, segments = self._segments()
        style: Any = {"text.parse_math": False, "svg.hashsalt": "seqforest", "font.size": 9}
        with rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=(8, 8), layout="constrained")
            plot: Any = figure.add_subplot()
            for strand, (name, colour) in enumerate(_STRANDS):
                own = segments[self._rows[_REVERSE] == strand]
                # One line with breaks is drawn far faster than many.
                path = np.append(own, np.full((len(own), 1, 2), np.nan), axis=1).reshape(-1, 2)
                (line,) = plot.plot(*path.T, color=colour, linewidth=1.2, label=name)
                line.set(solid_capstyle="round", rasterized=len(segments) > _MOST_LINES, snap=False)
            _label(plot, "x", index, "index")
            _label(plot, "y", self._queries, "query")
            title = f"{self.matches:,} {'match' if self.matches == 1 else 'matches'}"
            title += f"; the longest {MOST_MATCHES:,} are drawn" * (self.matches > MOST_MATCHES)
            figure.legend(loc="outside lower center", ncols=2, title=title, frameon=False)
            form = self._path[-3:].lower()
            undated = {"Date": None} if form == "svg" else None
            figure.savefig(self._path, format=form, dpi=130, metadata=undated)


def _label(plot: Any, side: str, axis: _Axis, role: str) -> None:
    from matplotlib.ticker import EngFormatter

    edges, own = axis.edges(), getattr(plot, f"{side}axis")
    getattr(plot, f"set_{side}lim")(0, max(1, edges[-1]))
    own.set_major_formatter(EngFormatter())
    own.set_label_text(f"{role}: {_shown(axis.names[0])}" if len(axis.names) == 1 else role)
    if len(axis.names) < 2:
        return
    wide = np.flatnonzero(np.diff(edges) * 60 >= edges[-1])
    for edge in np.union1d(edges[wide], edges[wide + 1]):
        (plot.axvline if side == "x" else plot.axhline)(edge, color="0.8", linewidth=0.6, zorder=0)
    opposite = getattr(plot, f"secondary_{side}axis")("top" if side == "x" else "right")
    names = [_shown(axis.names[number]) for number in wide]
    turn = {"rotation": 45, "ha": "left", "rotation_mode": "anchor"} if side == "x" else {}
    opposite.set_ticks((edges[wide] + edges[wide + 1]) / 2, names, **turn)
