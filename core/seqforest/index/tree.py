"""A tree file: pages of leaves in suffix order, and the directory of their first keys."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.index.checksums import Blocks, ensure_block
from seqforest.index.container import Container
from seqforest.index.leaves import Geometry, geometry, leaf_position
from seqforest.index.manifest import SegmentEntry, TreeSlice, leaves_per_page
from seqforest.index.tally import BYTES_READ, PAGE_READS
from seqforest.intrinsics import load_word
from seqforest.jit import inlined, kernel


class Tree(NamedTuple):
    """Page p is block p + 1 of the file. Call visit_page before reading its leaves."""

    blocks: Blocks
    # The key of each page's first leaf, and last the key of the tree's last leaf.
    directory: U64
    leaves: int
    shape: Geometry


@inlined
def visit_page(tree: Tree, page: int, io: I64) -> None:
    io[PAGE_READS] += 1
    ensure_block(tree.blocks, page + 1, io)


@inlined
def visit_ranks(tree: Tree, start: int, stop: int, io: I64) -> None:
    """Visit the pages of leaves [start, stop), all of which the caller reads."""
    io[BYTES_READ] += (stop - start) * tree.shape.leaf_size
    for page in range(start // tree.shape.per_page, (stop - 1) // tree.shape.per_page + 1):
        visit_page(tree, page, io)


@inlined
def slot_offset(tree: Tree, page: int, slot: int) -> int:
    return ((page + 1) << tree.shape.page_shift) + slot * tree.shape.leaf_size


@inlined
def rank_offset(tree: Tree, rank: int) -> int:
    page = rank // tree.shape.per_page
    return slot_offset(tree, page, rank - page * tree.shape.per_page)


@inlined
def next_offset(tree: Tree, offset: int) -> int:
    """Step to the next leaf, over the slack at a page's end."""
    shift = tree.shape.page_shift
    offset += tree.shape.leaf_size
    page_end = ((offset >> shift) + 1) << shift
    return page_end if offset + 8 > page_end else offset


@inlined
def leaf_at(tree: Tree, offset: int) -> np.uint64:
    return load_word(tree.blocks.data, offset)


@kernel
def read_positions(tree: Tree, start: int, out: U64, io: I64) -> None:
    visit_ranks(tree, start, start + len(out), io)
    offset = rank_offset(tree, start)
    for i in range(len(out)):
        out[i] = leaf_position(tree.shape, leaf_at(tree, offset))
        offset = next_offset(tree, offset)


class TreeFile:
    """Ranks count from the file's first leaf. Only leaves [start, stop) belong to its user."""

    def __init__(self, file: Container, segment: SegmentEntry, part: TreeSlice, bits: int) -> None:
        self.file = file
        self.entry, self.start, self.stop = part
        self.is_whole = self.stop - self.start == self.entry.leaves
        self.shape = geometry(segment.page_size, segment.leaf_size, bits)
        self.pages = -(-(self.stop - self.start) // self.shape.per_page)
        self._extent = segment.extent
        self._all_requested = False

    @cached_property
    def mapped(self) -> Tree:
        directory = self.file.read("directory", np.uint64)
        tree = Tree(self.file.blocks, directory, self.entry.leaves, self.shape)
        self._check_shape(tree)
        return tree

    def _check_shape(self, tree: Tree) -> None:
        """Leaves that are read in the wrong shape give positions outside the text."""
        page_size, size = 1 << self.shape.page_shift, self.shape.leaf_size
        fitting = [
            candidate
            for candidate in (7, 8)
            if -(-tree.leaves // leaves_per_page(page_size, candidate)) == len(tree.directory) - 1
        ]
        if tree.blocks.shift != self.shape.page_shift or size not in fitting:
            raise self.file.misdescribed("page_size, leaf_size or leaves")
        # Only a tree of a few pages has as many with either size, and then its leaves must tell.
        if len(fitting) > 1:
            pages = self.file.read("pages", np.uint8).reshape(-1, page_size)
            leaves = pages[:, : self.shape.per_page * size].reshape(-1, size)
            positions = leaves[:, 3:] @ (1 << 8 * np.arange(size - 3))
            if positions.max() >= self._extent or leaves[tree.leaves :].any():
                raise self.file.damaged(
                    "a leaf is no suffix of the text, or the manifest gives the wrong leaf_size "
                    "or leaves"
                )

    def read_ahead(self, start: int, stop: int) -> None:
        """Ask the disk for the pages of leaves [start, stop) in large reads."""
        first, last = start // self.shape.per_page, (stop - 1) // self.shape.per_page
        self.file.read_ahead(
            (first + 1) << self.shape.page_shift, (last + 2) << self.shape.page_shift
        )

    def read_all_ahead(self) -> None:
        if not self._all_requested:
            self._all_requested = True
            self.read_ahead(self.start, self.stop)

    def positions(self, start: int, stop: int, io: I64) -> U64:
        out = np.empty(stop - start, np.uint64)
        if len(out):
            self.read_ahead(start, stop)
            read_positions(self.mapped, start, out, io)
        return out
