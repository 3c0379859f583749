"""Cutting a HMMER text file into models, and checking what HMMER's own parser takes on trust.

That parser allocates whatever a header asks for, and some headers make it end the process. Its
parser of binary files checks less still, so those are refused.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from seqforest.errors import InputError

MAX_STATES = 100_000
_MAX_HEADER_LINES = 1000

_ALPHABETS = {b"amino": "protein", b"dna": "dna", b"rna": "dna", b"nucleic": "dna"}
_BINARY_3 = re.compile(rb"[\xb6-\xba]\xed\xed\xe8|\xe8\xed\xed[\xb6-\xba]|\xf3[\xe6\xf0]\xe6\xb3")
_BINARY_2 = re.compile(rb"[\xb1-\xb5]\xed\xed\xe8|\xe8\xed\xed[\xb1-\xb5]")
_BLANKS = re.compile(rb"(?:\s|#[^\n]*+)*+")
_FORMAT = re.compile(rb"HMMER(?:3/[a-f]|2\.0)(?=\s)")
_END = re.compile(rb"\n[ \t]*+//[^\n]*+\n?")
_TABLE = re.compile(rb"\n[ \t]*+HMM[ \t]")
_CONTROLS = bytes(set(range(32)) - set(b"\t\n"))
# HMMER2 calibrates a model while reading it, so its numbers are checked beforehand.
_SCORES_2 = re.compile(rb"(?:\s++(?:-?\d{1,5}+|\*)(?!\S))++")


class ModelText(NamedTuple):
    data: bytes
    # The source, and the line on which the model begins.
    place: str
    name: str
    alphabet: str
    has_consensus: bool

    def damaged(self, cause: str) -> InputError:
        return _damaged(self.place, self.name, cause)


def _damaged(place: str, name: str, cause: str) -> InputError:
    model = f"model {name[:100]!r}" if name else "the model"
    return InputError(
        f"{place}: {model} is malformed: {cause}. Fetch the file again, or rerun hmmbuild."
    )


def _refuse_binary(data: bytes, source: str) -> None:
    for magic, version, command in (
        (_BINARY_2, 2, "hmm2convert -a BINARY_FILE models.hmm"),
        (_BINARY_3, 3, "hmmconvert -a BINARY_FILE > models.hmm"),
    ):
        if magic.match(data):
            raise InputError(
                f"{source}: this is a binary HMMER{version} file, and only text is read. "
                f"Convert it with: {command}"
            )


def _check_hmmer2(text: ModelText, nulls: list[list[bytes]], rows: list[bytes]) -> None:
    size = 20 if text.alphabet == "protein" else 4
    if [len(each) for each in nulls] != [size] or not all(
        re.fullmatch(rb"-?\d{1,4}", word) for word in nulls[0]
    ):
        raise text.damaged(f"it needs one NULE line of {size} scores")
    for number, row in enumerate(rows, start=2):
        node, line = divmod(number, 3)
        count = (size, size, 9)[line] if node else 3
        scores = row.split()[bool(node) :][:count]
        if len(scores) < count or not _SCORES_2.fullmatch(b" " + b" ".join(scores)):
            raise text.damaged(f"a line of node {node} lacks its {count} scores")


def _checked(data: bytes, place: str) -> ModelText:
    table = _TABLE.search(data)
    header = data[: table.start() if table else None].split(b"\n", _MAX_HEADER_LINES)
    tags: dict[bytes, list[list[bytes]]] = {}
    for words in filter(None, map(bytes.split, header[1:_MAX_HEADER_LINES])):
        tags.setdefault(words[0], []).append(words[1:])
    name = b"".join(tags.get(b"NAME", [[]])[0][:1]).decode(errors="replace")

    def only(tag: bytes) -> bytes:
        if len(lines := tags.get(tag, [])) != 1 or not lines[0]:
            raise _damaged(place, name, f"its header needs exactly one {tag.decode()} line")
        return lines[0][0].lower()

    if len(data.translate(None, _CONTROLS)) != len(data):
        raise _damaged(place, name, "it holds control characters")
    if table is None or len(header) > _MAX_HEADER_LINES or b"HMM" in tags:
        raise _damaged(place, name, "no HMM line with the letters ends its header")
    _, length, letters = only(b"NAME"), only(b"LENG"), only(b"ALPH")
    if letters not in _ALPHABETS:
        raise _damaged(place, name, "ALPH must be amino, DNA or RNA")
    if not re.fullmatch(rb"\d{1,6}", length) or not 0 < int(length) <= MAX_STATES:
        raise _damaged(place, name, f"LENG must be from 1 to {MAX_STATES:,}")
    has_consensus = [b"yes"] in tags.get(b"CONS", [])[-1:]
    text = ModelText(data, place, name, _ALPHABETS[letters], has_consensus)
    lines = map(bytes.lstrip, data[table.end() :].split(b"\n"))
    rows = [line for line in lines if line and not line.startswith(b"#")][2:-1]
    is_hmmer2 = data.startswith(b"HMMER2")
    before_nodes = 1 if is_hmmer2 else 2 + (bool(rows) and rows[0].startswith(b"COMPO"))
    if len(rows) != (expected := before_nodes + 3 * int(length)):
        cause = f"LENG {int(length)} calls for {expected} lines of numbers, and it has {len(rows)}"
        raise text.damaged(cause)
    if is_hmmer2:
        _check_hmmer2(text, tags.get(b"NULE", []), rows)
    return text


def model_texts(data: bytes, source: str) -> Iterator[ModelText]:
    """Yield at least one model, each with plain line ends."""
    _refuse_binary(data, source)
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    line, start, stop = 1, 0, 0
    while (blanks := _BLANKS.match(data, stop)) and blanks.end() < len(data):
        line += data.count(b"\n", start, blanks.end())
        start, place = blanks.end(), f"{source}:{line}"
        if not _FORMAT.match(data, start):
            found = data[start : start + 20].partition(b"\n")[0].decode(errors="replace")
            raise InputError(
                f"{place}: a model begins with HMMER3/f or HMMER2.0, not {found!r}. "
                "To make one from an alignment, run: hmmbuild models.hmm ALIGNMENT"
            )
        if (end := _END.search(data, start)) is None:
            raise _damaged(place, "", "the file ends before its closing //")
        stop = end.end()
        yield _checked(data[start:stop].removesuffix(b"\n") + b"\n", place)
    if not stop:
        raise InputError(f"{source}: there is no model in it. Name a file that hmmbuild wrote.")
