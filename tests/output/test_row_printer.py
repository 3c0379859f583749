"""The row kernel and the joining path against a naive twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqforest.arrays import Strings
from seqforest.output import row_kernel  # noqa: F401 (a printer uses it only once numba is loaded)
from seqforest.output.columns import Labels
from seqforest.output.rows import RowPrinter

EDGES = sorted(
    {sign * (10**power + step) for power in range(19) for step in (-1, 0, 1) for sign in (1, -1)}
    | {2**32 - 1, 2**32, 2**40, 2**63 - 1, -(2**63)}
)
numbers = st.sampled_from(EDGES) | st.integers(0, 2**33) | st.integers(-(2**63), 2**63 - 1)
texts = st.sampled_from([0, 1, 7, 8, 9, 15, 16, 17, 24, 25, 300]).flatmap(
    lambda size: st.binary(min_size=size, max_size=size)
)
choices = st.lists(numbers, min_size=1, max_size=6) | st.lists(texts, min_size=1, max_size=6)


def printed(layout, **options):
    chunks = []
    RowPrinter(lambda data: chunks.append(bytes(data)), **options).print(layout)
    return chunks


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    parts=st.lists(texts | choices, max_size=7),
    column=choices,
    rows=st.sampled_from([1, 2, 9, 127, 128, 129, 300]),
    buffer_bytes=st.sampled_from([1, 50, 1000, 1 << 16]),
    kernel_rows=st.sampled_from([0, 10**6]),
)
def test_any_layout_agrees_with_naive_printing(parts, column, rows, buffer_bytes, kernel_rows):
    random = np.random.default_rng(rows)
    layout, expected = [], [b""] * rows
    for part in [*parts[:3], column, *parts[3:]]:
        if isinstance(part, bytes):
            layout.append(part)
            cells = [part] * rows
        else:
            picks = random.integers(len(part), size=rows)
            if isinstance(part[0], bytes):
                layout.append(Labels(Strings.of(part), picks).trimmed())
                cells = [part[pick] for pick in picks]
            else:
                layout.append(np.array(part, np.int64)[picks])
                cells = [str(part[pick]).encode() for pick in picks]
        expected = [row + cell for row, cell in zip(expected, cells, strict=True)]
    chunks = printed(layout, buffer_bytes=buffer_bytes, kernel_rows=kernel_rows)
    assert b"".join(chunks) == b"".join(expected)


def test_numbers_of_every_width():
    random = np.random.default_rng(1)
    spread = random.integers(0, 2**63 - 1, 60_000) >> random.integers(0, 63, 60_000)
    values = np.concatenate([EDGES, np.arange(20_000), np.arange(10_000) * 10_001, spread])
    assert b"".join(printed([values, b" "])).decode().split() == list(map(str, values.tolist()))


@pytest.mark.parametrize("kernel_rows", [0, 10**6])
def test_long_names_leave_the_buffer_bounded(kernel_rows):
    names = Labels(Strings.of([b"a" * 100_000, b"b"]), np.arange(300) % 2)
    chunks = printed([names, b"\n"], buffer_bytes=4096, kernel_rows=kernel_rows)
    assert max(map(len, chunks)) <= 4096 + 100_001
    assert b"".join(chunks) == (b"a" * 100_000 + b"\nb\n") * 150


def test_trimming_keeps_only_the_names_in_use():
    table = Strings.of(str(number) for number in range(1000))
    near = Labels(table, np.array([501, 500, 501])).trimmed()
    far = Labels(table, np.array([999, 0, 999])).trimmed()
    assert (near.table.decode(), near.index.tolist()) == (["500", "501"], [1, 0, 1])
    assert (far.table.decode(), far.index.tolist()) == (["0", "999"], [1, 0, 1])


@pytest.mark.parametrize("index", [-1, 2])
def test_a_label_outside_its_table_never_reaches_the_kernel(index):
    with pytest.raises(IndexError):
        Labels(Strings.of("ab"), np.array([0, index])).trimmed()


def test_a_table_too_wide_for_the_kernel():
    out = bytearray()
    RowPrinter(out.extend).print([*[np.arange(300), b" "] * 1100, b"\n"])
    assert out == b"".join(b"%d " % row * 1100 + b"\n" for row in range(300))
