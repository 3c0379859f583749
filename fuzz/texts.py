"""What the targets share. For a text file, an input is a byte of options, then the file."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import TypeVar

from seqforest.errors import SeqforestError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Result = TypeVar("Result")

FILE = "input"
_SEEDS = Path(__file__).with_name("seeds")
# The readers look for these with regular expressions and string methods, which give no coverage.
_WORDS = (
    *"\n\r\t,;| \"'>@+#<()-.*0\0\x1a\x0b\x0c\x1c\x85\xa0\ufeff",
    *"\u2028\u200b\u2013\u2032\xdf\u0130\u017f\ufb01\xb2\u0663\U0001f9ec",
    *("\r\n", '""', "//", "5'-", "-3'", "sep=;", "_F", "_R", "_LEFT", "_RIGHT"),
    *("name", "id", "sequence", "forward", "reverse", "primer", "pattern"),
    *("ID   ", "AC   ", "PA   ", "x(2,4)", "[ST]", "{P}", "ACGTACGTACGTACGTACGT", "MKTAYIAKQR"),
)


def seed_files(folder: str) -> Iterator[bytes]:
    """Yield each seed, and the first also as other programs would save it."""
    plain = [path.read_bytes() for path in sorted((_SEEDS / folder).iterdir())]
    yield from plain
    yield from (plain[0].decode().encode(encoding) for encoding in ("utf-16", "utf-32"))
    yield gzip.compress(plain[0], mtime=0)
    yield from (method.compress(plain[0]) for method in (bz2, lzma, zstd))


def mutate(data: bytes, seed: int) -> bytes:
    """Put a word, or a run of it, at the edge of a word or in place of one."""
    random = Random(seed)
    parts = re.split(rb"\b", data[1:])
    # Formats are told apart by how they begin.
    at = random.randrange(len(parts)) if random.randrange(10) else 0
    word = random.choice(_WORDS).encode() * random.choice([1] * 20 + [2, 2, 40, 40, 400])
    parts[at : at + random.randrange(2)] = [word]
    return data[:1] + b"".join(parts)


def outcome(read: Callable[[], Result], place: str = FILE) -> Result | str:
    """Return the result, or the message of an expected failure."""
    try:
        return read()
    except SeqforestError as error:
        message = str(error)
    assert place in message, f"the message names no file: {message}"
    assert re.search(r"\. [A-Z].*\.$", message), f"the message gives no remedy: {message}"
    assert message.isprintable(), f"the message would garble a terminal: {message!r}"
    assert len(message) < 1000, f"the message repeats too much of the file: {message}"
    return message
