"""Slips that a Dictionary must not turn into lost or wrong data."""

import numpy as np
import pytest

from seqforest import BuildError, InvalidQueryError
from seqforest.structures import Dictionary


@pytest.fixture
def words(tmp_path):
    with Dictionary.create(
        tmp_path / "w", {"a": "1", "b": "2", "ab": "3"}, memory_bytes=1e6
    ) as made:
        yield made


def test_a_change_of_working_folder(tmp_path, monkeypatch):
    many = [(b"%d" % number, b"x") for number in range(5000)]
    Dictionary.create(tmp_path / "below" / "w", many).close()
    monkeypatch.chdir(tmp_path)
    with Dictionary.create("w", [("a", "1")]) as own:
        monkeypatch.chdir("below")
        own.insert("b", "2")
    with Dictionary("w") as other, Dictionary("../w") as own:
        assert (list(other.range()), list(own)) == (sorted(many), [b"a", b"b"])


@pytest.mark.parametrize(
    "slip",
    [
        lambda words: words.delete_many("ab"),
        lambda words: words.get_many(b"ab"),
        lambda words: words.put_many(["cd"]),
        lambda words: words.insert(np.array([1, 2])),
        lambda words: words.update("a", 7),
    ],
)
def test_wrong_kinds_of_argument_change_nothing(words, slip):
    with pytest.raises(InvalidQueryError):
        slip(words)
    assert dict(words.range()) == {b"a": b"1", b"ab": b"3", b"b": b"2"}


def test_a_search_gives_nothing_after_a_change(words):
    found = words.range()
    next(found)
    words.delete("ab")
    with pytest.raises(RuntimeError, match="changed during a search"):
        next(found)
    assert (words.delete_many(words), len(words)) == (2, 0)


def test_a_key_too_long_to_be_there_is_a_miss(words):
    assert words.get_many(["a" * 300, "b"]) == [None, b"2"]
    assert not words.delete("a" * 300)


def test_a_file_in_the_folders_place(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BuildError, match="is a file"):
        Dictionary.create(tmp_path / "file")
