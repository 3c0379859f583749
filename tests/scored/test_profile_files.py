"""Reading HMMER files: what is accepted, and what is said of the rest."""

import contextlib
import gzip
import io
import random
import re
import sys

import numpy as np
import pytest

from peers import require, require_data, run
from seqforest.errors import InputError, InvalidQueryError
from seqforest.sequences.profiles import as_profiles, parse_profiles, read_profiles


def hmmer3(name):
    return require_data("hmmer-examples", f"hmmer/examples/{name}.hmm")


def hmmer2(name):
    return require_data("hmmer2", f"hmmer2/examples/{name}")


def described(profiles):
    return [(each.name, each.alphabet, each.states) for each in profiles]


@pytest.fixture
def mixed():
    paths = hmmer3("tutorial/fn3"), hmmer2("trace_test.hmm"), hmmer3("tutorial/MADE1")
    return b"".join(path.read_bytes() for path in paths)


@pytest.mark.parametrize(
    "stored",
    [
        bytes,
        gzip.compress,
        bytes.rstrip,
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: b"# models\n\n" + data.replace(b"//\n", b"//\n\n"),
    ],
)
def test_a_file_may_mix_versions_and_alphabets(tmp_path, mixed, stored):
    (tmp_path / "models").write_bytes(stored(mixed))
    profiles = read_profiles(tmp_path / "models")
    expected = [("fn3", "protein", 86), ("trace_test", "protein", 10), ("MADE1", "dna", 80)]
    assert described(profiles) == expected
    assert b"".join(each.data for each in profiles) == mixed


def test_standard_input(monkeypatch, mixed):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(mixed)))
    assert len(read_profiles("-")) == 3


def test_a_model_is_the_same_after_the_trip(mixed):
    for sent in parse_profiles(mixed, "here"):
        (received,) = parse_profiles(sent.data, "there")
        assert received == sent
        assert np.array_equal(received.hmm.match_emissions, sent.hmm.match_emissions)
        assert received.hmm.evalue_parameters == sent.hmm.evalue_parameters


def test_paths_profiles_and_hmms_are_all_taken():
    path = hmmer3("tutorial/fn3")
    (profile,) = as_profiles(path)
    given = iter([str(path), profile, profile.hmm])
    assert described(as_profiles(given)) == described(as_profiles(profile.hmm)) * 3
    with pytest.raises(InvalidQueryError, match="not bytes"):
        as_profiles(profile.data)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"LENG  5", b"LENG  2000000000", "LENG must be from 1 to 100,000"),
        (b"LENG  5", b"LENG  6", "LENG 6 calls for 21 lines of numbers, and it has 18"),
        (b"LENG  5", b"LENG  5\nLENG  99999", "exactly one LENG line"),
        (b"ALPH  amino", b"ALPH  dice", "ALPH must be amino, DNA or RNA"),
        (b"ALPH  amino", b"", "exactly one ALPH line"),
        (b"\n      2 ", b"\n      7 ", "HMMER cannot read it"),
        (b"ALPH  amino", b"ALPH  amino\0", "control characters"),
        (b"2.68618", b"nan", "not probabilities"),
        (b"0.61958", b"-7", "not probabilities"),
        (b"//", b"", "ends before its closing //"),
    ],
)
def test_a_fault_is_named_with_its_model_s_line(old, new, cause):
    sound = hmmer3("testsuite/XYPPX").read_bytes()
    line = sound.count(b"\n") + 1
    with pytest.raises(InputError, match=f"^two.hmm:{line}: .*{cause}"):
        parse_profiles(sound + sound.replace(old, new), "two.hmm")


@pytest.mark.parametrize(
    ("data", "cause"), [(b" \n", "no model in it"), (b"# STOCKHOLM 1.0\na ACGT\n//\n", "hmmbuild")]
)
def test_other_files_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        parse_profiles(data, "file")


@pytest.mark.parametrize("name", ["fn3-bin", "fn3-bin-swap"])
def test_binary_hmmer2_names_a_conversion_that_works(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}: .*hmm2convert -a"):
        read_profiles(hmmer2(name))
    run(require("hmm2convert"), "-a", hmmer2(name), tmp_path / "models.hmm")
    assert described(read_profiles(tmp_path / "models.hmm")) == [("fn3", "protein", 84)]


def test_pressed_files_name_the_conversion(tmp_path):
    (tmp_path / "a").write_bytes(hmmer3("tutorial/fn3").read_bytes())
    run(require("hmmpress"), tmp_path / "a")
    with pytest.raises(InputError, match="hmmconvert -a"):
        read_profiles(tmp_path / "a.h3m")


def damaged_copies(data, count):
    rng, words = random.Random(1), re.split(rb"(\s+)", data)
    odd = [b"", b"*", b"0", b"-99999", b"99999", b"nan", b"#", b"\n", b"\xff", b"HMM", b"//"]
    for _ in range(count):
        changed = list(words)
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(rng.choice([120, len(words)]))
            changed[place] = rng.choice(rng.choice([odd, words]))
        yield b"".join(changed)


def test_damage_gives_a_model_or_an_input_error():
    for path, count in (hmmer3("testsuite/XYPPX"), 1000), (hmmer2("trace_test.hmm"), 150):
        for data in damaged_copies(path.read_bytes(), count):
            with contextlib.suppress(InputError):
                assert parse_profiles(data, "file")


def test_without_pyhmmer_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhmmer", None)
    with pytest.raises(InvalidQueryError, match=re.escape("pip install 'seqforest[hmm]'")):
        read_profiles("models.hmm")
