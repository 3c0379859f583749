"""Turning text, however it was saved, into UTF-8 with plain line feeds."""

from __future__ import annotations

import codecs
import logging
import re

from seqforest.errors import InputError
from seqforest.sequences.streams import Chunks, peek

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SAMPLE_BYTES = 256
_CTRL_Z = b"\x1a"

_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
# A soft hyphen, zero-width and direction characters, and the mark of a file joined to another.
_INVISIBLE = "\xad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"
# surrogateescape turns a byte that is not UTF-8 into U+DC00 plus its value.
_LEGACY = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}
_PLAIN = dict.fromkeys(_SPACES, " ") | dict.fromkeys(_INVISIBLE, "")
_REPAIRS = _PLAIN | {escape: _PLAIN.get(meant, meant) for escape, meant in _LEGACY.items()}
_NEEDS_REPAIR = re.compile(f"[{''.join(_REPAIRS)}]")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")

logger = logging.getLogger(__name__)


def repair(text: str) -> str:
    """Read escaped bytes as Windows-1252, make odd spaces plain and drop invisible characters."""
    return _NEEDS_REPAIR.sub(lambda match: _REPAIRS[match[0]], text)


def marked_encoding(head: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 encoding whose byte-order mark begins head."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def _unmarked_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by where the zero bytes of its ASCII characters fall."""
    if b"\0" in head:
        for name in _MARKS.values():
            text = head.decode(name, "replace")
            if "\0" not in text and 4 * len(text.encode("ascii", "ignore")) >= 3 * len(text):
                return name
    return None


def _transcode(chunks: Chunks, encoding: str, name: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks:
            if text := decoder.decode(chunk).encode():
                line += text.count(b"\n")
                yield text
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise InputError(
            f"{name}:{line}: the file begins as {encoding.upper()} text but is cut short or "
            "changes its encoding here. Save it again as UTF-8."
        ) from None


def without_mark(chunks: Chunks, name: str, *, guess: bool = False) -> Chunks:
    """Drop a byte-order mark, and convert UTF-16 and UTF-32 to UTF-8. Other bytes are kept."""
    head, chunks = peek(chunks, _SAMPLE_BYTES)
    if encoding := marked_encoding(head) or (guess and _unmarked_encoding(head)):
        head, chunks = peek(_transcode(chunks, encoding, name), _SAMPLE_BYTES)
    skip = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    for chunk in chunks:
        if len(chunk) > skip:
            yield chunk[skip:]
        skip = max(0, skip - len(chunk))


def with_line_feeds(chunks: Chunks, *, bare_returns: bool = True) -> Chunks:
    """Turn CR LF, and a CR on its own unless bare_returns is off, into LF."""
    held = b""
    for chunk in chunks:
        chunk, held = held + chunk, b""
        if b"\r" in chunk:
            if chunk.endswith(b"\r"):
                chunk, held = chunk[:-1], b"\r"
            chunk = chunk.replace(b"\r\n", b"\n")
            if bare_returns:
                chunk = chunk.replace(b"\r", b"\n")
        if chunk:
            yield chunk
    if held:
        yield b"\n"


def _repaired(chunks: Chunks, name: str, quiet: bool) -> Chunks:
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for chunk in chunks:
        if decoder.getstate()[0] or not chunk.isascii():
            text = decoder.decode(chunk)
            if not quiet and _ESCAPED_BYTE.search(text):
                logger.warning("%s is not UTF-8; its names are read as Windows-1252", name)
                quiet = True
            chunk = repair(text).encode()
        yield chunk.replace(_CTRL_Z, b"")
    yield repair(decoder.decode(b"", final=True)).encode()


def plain_text(chunks: Chunks, name: str, *, quiet: bool = False) -> Chunks:
    """Yield valid UTF-8, cut between characters, in which every line ends with one LF."""
    last = b"\n"
    for last in with_line_feeds(_repaired(without_mark(chunks, name, guess=True), name, quiet)):
        yield last
    if not last.endswith(b"\n"):
        yield b"\n"


def show_symbol(symbol: str) -> str:
    """Quote a character for a message, with its code where the eye could mistake it."""
    if symbol.isascii() and symbol.isprintable():
        return repr(symbol)
    code = f"U+{ord(symbol):04X}"
    return f"{symbol!r} ({code})" if symbol.isprintable() else code


def show_text(text: str) -> str:
    """Quote a name or a line for a message, shortened if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
