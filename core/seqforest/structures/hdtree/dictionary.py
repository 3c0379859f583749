"""A sorted dictionary of byte strings in a folder. See docs/hdtree.md."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, takewhile
from pathlib import Path
from typing import TypeAlias

import numpy as np

from seqforest.arrays import U8, Bools, Strings
from seqforest.errors import BuildError, InvalidQueryError
from seqforest.index.tally import PAGE_READS, new_tally
from seqforest.structures.hdtree.changes import DELETE, INSERT, PUT, UPDATE, change_keys, new_bench
from seqforest.structures.hdtree.creating import create_folder
from seqforest.structures.hdtree.entries import MAX_ENTRY_BYTES, entries_of, entry_starts, pairs_in
from seqforest.structures.hdtree.leaves import MAX_LENGTH, tree_figures
from seqforest.structures.hdtree.runs import run_bytes_within
from seqforest.structures.hdtree.store import Settings, Store
from seqforest.structures.hdtree.trie import KEYS, POINTER_BYTES, with_spare_rows
from seqforest.structures.hdtree.walk import Search, byte_metric, found_entries, look_up, new_walk

Key: TypeAlias = bytes | str
Pairs: TypeAlias = Iterable[tuple[Key, Key]] | Mapping[Key, Key]
Items: TypeAlias = Iterator[tuple[bytes, bytes]]

_BATCH_KEYS = 1 << 12
# The root alone may need half of this.
_MIN_RAM_LIMIT_BYTES = 4096
_MIN_MEMORY_BYTES = 1 << 16


def _bytes(key: Key) -> bytes:
    if not isinstance(key, str | bytes):
        raise InvalidQueryError(f"keys and values are bytes or str, not {type(key).__name__}.")
    return key.encode("utf-8", "surrogateescape") if isinstance(key, str) else key


def _valueless(keys: Iterable[Key]) -> Iterator[tuple[bytes, bytes]]:
    if isinstance(keys, str | bytes):
        raise InvalidQueryError("give a list of keys, not one key.")
    return ((_bytes(key), b"") for key in keys)


def _entries(pairs: Pairs, word_length: int, batch_keys: int = _BATCH_KEYS) -> Iterator[U8]:
    remaining = iter(pairs.items() if isinstance(pairs, Mapping) else pairs)
    while batch := list(islice(remaining, batch_keys)):
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in batch):
            raise InvalidQueryError("give pairs of a key and a value, or a mapping.")
        keys, values = (Strings.of(map(_bytes, column)) for column in zip(*batch, strict=True))
        for what, column in (("key", keys), ("value of", values)):
            for at in np.flatnonzero(column.lengths > MAX_LENGTH)[:1].tolist():
                raise InvalidQueryError(
                    f"the {what} {keys[at][:40]!r} has {len(column[at])} bytes, and the limit is "
                    f"{MAX_LENGTH}. Shorten it."
                )
        if word_length:
            for at in np.flatnonzero(keys.lengths != word_length)[:1].tolist():
                raise InvalidQueryError(
                    f"the key {keys[at][:40]!r} has {len(keys[at])} bytes, but this dictionary "
                    f"holds words of {word_length}. Give it one of that length."
                )
        yield entries_of(keys, values)


class Dictionary:
    """Keys and values of up to 255 bytes each; str stands for its UTF-8. For one thread at a time.

    A change is atomic and durable when its call returns, or in a transaction when that ends.
    """

    def __init__(self, folder: str | os.PathLike[str], *, writable: bool = False) -> None:
        self._opened: Store | None = Store(Path(folder).absolute(), writable)
        self._io, self._bench = new_tally(), new_bench()
        # Counts changes and rollbacks, either of which ends the searches under way.
        self._version = 0
        self._in_transaction = self._has_failed = False

    @classmethod
    def create(
        cls,
        folder: str | os.PathLike[str],
        pairs: Pairs = (),
        *,
        word_length: int | None = None,
        ram_limit_bytes: int | None = None,
        memory_bytes: int = 1 << 28,
    ) -> Dictionary:
        """Bulk-load pairs in any order, and open them for writing. A key's last value wins."""
        if word_length is not None and not 1 <= word_length <= MAX_LENGTH:
            raise BuildError(f"word_length must be from 1 to {MAX_LENGTH}, or None for any length.")
        if ram_limit_bytes is not None and ram_limit_bytes < _MIN_RAM_LIMIT_BYTES:
            raise BuildError(f"ram_limit_bytes must be at least {_MIN_RAM_LIMIT_BYTES}, or None.")
        if memory_bytes < _MIN_MEMORY_BYTES:
            raise BuildError(f"memory_bytes must be at least {_MIN_MEMORY_BYTES}.")
        settings = Settings(int(word_length or 0), int(ram_limit_bytes or 0))
        run_bytes = run_bytes_within(int(memory_bytes))
        chunks = _entries(pairs, settings.word_length, run_bytes // MAX_ENTRY_BYTES)
        create_folder(folder := Path(folder).absolute(), settings, chunks, run_bytes)
        return cls(folder, writable=True)

    @property
    def _store(self) -> Store:
        if self._opened is None:
            raise ValueError("the dictionary is closed")
        return self._opened

    def close(self) -> None:
        if self._opened is not None:
            self._opened.close()
            self._opened = None

    def __enter__(self) -> Dictionary:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        return int(self._store.trie.counts[KEYS])

    def __contains__(self, key: Key) -> bool:
        return self.get(key) is not None

    def __iter__(self) -> Iterator[bytes]:
        return (key for key, _ in self.range())

    def get(self, key: Key) -> bytes | None:
        return self.get_many([key])[0]

    def get_many(self, keys: Iterable[Key]) -> list[bytes | None]:
        store, walk = self._store, new_walk(byte_metric())
        values: list[bytes | None] = []
        pairs = list(_valueless(keys))
        for data in _entries((pair for pair in pairs if len(pair[0]) <= MAX_LENGTH), 0):
            is_found = np.empty(len(entry_starts(data)) - 1, np.uint8)
            out = np.empty(len(is_found) * MAX_ENTRY_BYTES, np.uint8)
            with store.reading():
                size = look_up(walk, store.trie.rows, store.disk, data, is_found, out, self._io)
            found = pairs_in(out[:size])
            values += [next(found)[1] if each else None for each in is_found.tolist()]
        answers = iter(values)
        return [next(answers) if len(key) <= MAX_LENGTH else None for key, _ in pairs]

    def prefix(self, prefix: Key) -> Items:
        """Yield the keys that start with prefix, in order, each with its value."""
        return self._found(Search(_bytes(prefix)))

    def range(self, low: Key = b"", high: Key | None = None) -> Items:
        """Likewise, from low, included, to high, left out."""
        if high is not None and _bytes(high) <= _bytes(low):
            return iter(())
        return self._found(Search(low=_bytes(low), high=_bytes(high or b"")))

    def near(self, key: Key, mismatches: int) -> Items:
        """Likewise, the keys of the same length that differ in at most so many bytes."""
        if mismatches < 0:
            raise InvalidQueryError(f"mismatches must be at least 0, not {mismatches}.")
        return self._found(Search(_bytes(key), min(int(mismatches), MAX_LENGTH), is_whole=True))

    def _found(self, search: Search) -> Items:
        if len(search.pattern) > MAX_LENGTH:
            return
        store, version = self._store, self._version
        chunks = found_entries(store.trie.rows, store.disk, search, self._io)
        while version == self._version:
            with self._store.reading():
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield from takewhile(lambda _: version == self._version, pairs_in(chunk))
        raise RuntimeError("the dictionary changed during a search. Make a list of it first.")

    def insert(self, key: Key, value: Key = b"") -> bool:
        """Add a key unless it is there, and say whether it was added."""
        return not self._change([(key, value)], INSERT)[0]

    def update(self, key: Key, value: Key) -> bool:
        """Replace a key's value, and say whether the key was there."""
        return bool(self._change([(key, value)], UPDATE)[0])

    def delete(self, key: Key) -> bool:
        """Remove a key, and say whether it was there."""
        return self.delete_many([key]) == 1

    def put_many(self, pairs: Pairs) -> int:
        """Insert or update each in turn, as one change. Return the number of new keys."""
        return int(np.count_nonzero(~self._change(pairs, PUT)))

    def delete_many(self, keys: Iterable[Key]) -> int:
        """Remove keys, as one change, and return how many were there."""
        possible = [pair for pair in _valueless(keys) if len(pair[0]) <= MAX_LENGTH]
        return int(np.count_nonzero(self._change(possible, DELETE)))

    def _change(self, pairs: Pairs, action: int) -> Bools:
        store, outcomes = self._store, [np.empty(0, np.uint8)]
        limit = store.settings.ram_limit_bytes // POINTER_BYTES or 1 << 62
        with self.transaction(), store.reading():
            for data in _entries(pairs, store.settings.word_length):
                starts, done = entry_starts(data), 0
                outcomes.append(were := np.empty(len(starts) - 1, np.uint8))
                self._version += 1
                while done < len(were):
                    store.trie = with_spare_rows(store.trie)
                    tree = store.pool(), store.trie, self._bench
                    count, blocks = change_keys(
                        *tree, data, starts[done:], action, limit, were[done:]
                    )
                    done += count
                    if blocks:
                        store.grow(blocks)
        return np.concatenate(outcomes).astype(np.bool_)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the changes inside one. If any raises, or the block does, none takes effect."""
        store, version, is_outermost = self._store, self._version, not self._in_transaction
        if not store.writable:
            raise InvalidQueryError(f"{store.folder}: is open for reading. Pass writable=True.")
        self._in_transaction = True
        try:
            yield
            if self._has_failed:
                raise BuildError("a change failed in this transaction, so none of it was kept.")
            if is_outermost and version != self._version:
                self._store.commit()
        except BaseException:
            self._has_failed = True
            self._roll_back()
            raise
        finally:
            if is_outermost:
                self._in_transaction = self._has_failed = False

    def _roll_back(self) -> None:
        self._version += 1
        try:
            if self._opened is not None:
                self._opened.reload()
        except BaseException:
            self.close()
            raise

    def verify(self) -> None:
        """Check every block in use against its checksum, whether or not it has been read."""
        self._store.check_blocks()

    def figures(self) -> dict[str, float]:
        """Block reads are those of all searches since the dictionary was opened."""
        store = self._store
        figures = tree_figures(store.trie.counts, int(np.count_nonzero(store.uses)))
        return figures | {"block reads": int(self._io[PAGE_READS])}
