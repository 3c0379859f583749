"""The spine in memory, against the paper's example and its definition."""

import random
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import naive_spine
from seqforest import InputError, InvalidQueryError
from seqforest.search.call import Call
from seqforest.structures.spine.growth import Growth
from seqforest.structures.spine.online import Spine
from seqforest.structures.spine.walks import longest_prefixes


def spine_of(text, alphabet="text"):
    spine = Spine(alphabet)
    spine.extend(text)
    return spine


def starts(text, pattern):
    return [at for at in range(len(text)) if text.startswith(pattern, at)]


def test_the_papers_example():
    spine = spine_of("aaccacaaca")
    links = [(0, 0), (1, 1), (0, 0), (3, 1), (1, 1), (3, 2), (5, 2), (2, 2), (3, 3), (7, 3)]
    assert [spine.link(node) for node in range(1, 11)] == links
    assert {node: ribs for node in range(11) if (ribs := spine.ribs(node))} == {
        0: [(b"c", 3, 0, None)],
        1: [(b"c", 3, 1, None)],
        3: [(b"a", 5, 1, None), (b"a", 7, 2, 1), (b"a", 10, 3, 1)],
        5: [(b"a", 8, 2, None)],
    }
    assert spine.locate("ac").tolist() == [1, 4, 7]
    # Edges spell both, and only the labels rule them out.
    assert "aacaac" not in spine
    assert "accaa" not in spine


def test_every_string_of_two_letters_against_every_pattern():
    patterns = ["".join(each) for size in range(1, 12) for each in product("ac", repeat=size)]
    symbols = np.frombuffer("".join(patterns).encode(), np.uint8).astype(np.uint16) // 2 - 47
    lengths = np.array([len(pattern) for pattern in patterns])
    offsets, numbers = np.append(0, lengths.cumsum()), {p: n for n, p in enumerate(patterns)}
    for number, text in enumerate(patterns[: 2**11 - 2]):
        growth, expected = Growth(len(text), 2, 4), np.zeros(len(patterns), np.int64)
        growth.extend(symbols[offsets[number] : offsets[number + 1]])
        for end in range(len(text), 0, -1):
            expected[[numbers[text[start:end]] for start in range(end)]] = end
        nodes, matched = longest_prefixes(growth.tables, symbols, offsets, Call())
        assert (nodes * (matched == lengths) == expected).all(), text


def test_every_occurrence_in_every_string_of_eight_letters():
    for text in map("".join, product("a", *["ac"] * 7)):
        spine = spine_of(text)
        for pattern in {text[start:end] for end in range(9) for start in range(end)}:
            assert spine.locate(pattern).tolist() == starts(text, pattern), (text, pattern)


def test_a_parent_label_does_not_tell_whose_extension_a_rib_is():
    """Two ribs with one label lead into one chain, and each then takes the other's extensions."""
    text, absent = "accccaaccaaacaaca", "accca"
    assert absent not in text
    assert absent in naive_spine.ChainedSpine(text)
    assert absent not in spine_of(text)


@pytest.mark.parametrize("seed", range(12))
def test_links_and_ribs_are_as_defined(seed):
    rng = random.Random(seed)
    text = "".join(rng.choices(rng.choice(["ac", "aaac", "acgt"]), k=70))
    text += text[rng.randrange(30) :][:40] + "a" * 9 + "c"
    spine = spine_of(text)
    for node in range(len(text) + 1):
        assert spine.link(node) == naive_spine.link(text, node)
        assert spine.ribs(node) == naive_spine.ribs(text, node)


@pytest.mark.parametrize("seed", range(6))
def test_it_is_searchable_at_every_step(seed):
    rng, spine = random.Random(seed), Spine()
    # The same text, where a record's end shows and where it does not.
    marked = plain = ""
    while len(plain) < 300:
        if rng.random() < 0.1:
            spine.end_record()
            marked += "|"
        chunk = "".join(rng.choices("AC" * 8 + "GN", k=rng.choice([0, 1, 1, 1, 9])))
        spine.extend(chunk.lower())
        marked, plain = marked + chunk, plain + chunk
        query = "".join(rng.choices("AC", k=rng.randint(1, 9)))
        found = [at - marked[:at].count("|") for at in starts(marked, query)]
        assert (len(spine), spine.locate(query).tolist()) == (len(plain), found)
        lengths = naive_spine.matching_statistics([marked], query)
        assert spine.matching_statistics(query).tolist() == lengths
        start, end = spine.longest_prefix(query)
        assert plain[start:end] == query[: lengths[0]]
        assert (query in spine, "N" in spine) == (bool(found), False)


def test_refusals_leave_it_unchanged():
    spine = spine_of("ACGT", "dna")
    with pytest.raises(InputError, match="'!' at position 3"):
        spine.extend("AC!")
    with pytest.raises(InvalidQueryError, match="'E' at position 1"):
        spine.locate("E")
    with pytest.raises(InvalidQueryError, match="empty"):
        spine.locate("")
    with pytest.raises(IndexError, match="0 to 4"):
        spine.ribs(5)
    with pytest.raises(InputError, match="dna, protein, text"):
        Spine("rna")
    assert len(spine) == 4


def test_the_example_in_the_docs():
    page = (Path(__file__).parents[2] / "docs" / "spine.md").read_text()
    [example], names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    exec(example, names)
    assert len(names["spine"]) == 10
