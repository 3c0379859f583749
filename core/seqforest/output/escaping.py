"""Making any bytes safe as a cell of each format, for a whole table of names at a time."""

from __future__ import annotations

import string
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from seqforest.arrays import I64, Array, Bools, Strings, offsets_of

_CONTROLS = bytes([*range(0x20), 0x7F])
_NON_ASCII = bytes(range(0x80, 0x100))
_SHORT_ESCAPES = {ord("\t"): b"\\t", ord("\n"): b"\\n", ord("\r"): b"\\r"}
_FORMULA_SIGNS = b"=+-@"
# Rewriting takes some tens of bytes of scratch space for each byte.
_REWRITE_BYTES = 1 << 18
_SAM_NAME_BYTES = 254


class _Rewriter:
    """Replaces the special bytes wherever they stand, and others where the caller marks them."""

    def __init__(self, special: bytes, escape: Callable[[int], bytes]) -> None:
        self._special = special
        self._escape = escape

    @cached_property
    def _replacements(self) -> Strings:
        """The text for each byte, then for each marked byte."""
        escaped = [self._escape(byte) for byte in range(256)]
        usual = [escaped[byte] if byte in self._special else bytes([byte]) for byte in range(256)]
        return Strings.of(usual + escaped)

    def __call__(self, strings: Strings, marked: I64 | None = None) -> Strings:
        if (marked is None or len(marked) == 0) and not _holds(strings, self._special):
            return strings
        symbols = strings.data.astype(np.uint16)
        if marked is not None:
            symbols[marked] += 256
        parts = [
            self._replacements.take(symbols[start : start + _REWRITE_BYTES]).data
            for start in range(0, len(symbols), _REWRITE_BYTES)
        ]
        offsets = offsets_of(self._replacements.lengths.astype(np.uint8)[symbols])
        return Strings(np.concatenate(parts), offsets[strings.offsets])


def _holds(strings: Strings, wanted: bytes) -> bool:
    return len(strings.data.tobytes().translate(None, wanted)) < len(strings.data)


def _is_in(data: Array, wanted: bytes) -> Bools:
    table = np.zeros(256, np.bool_)
    table[list(wanted)] = True
    found: Bools = table[data]
    return found


def _starts_with(strings: Strings, wanted: bytes) -> I64:
    """Return where in data the strings begin whose first byte is one of wanted."""
    starts: I64 = strings.offsets[:-1][strings.lengths > 0]
    return starts[_is_in(strings.data[starts], wanted)]


def _starts_of(strings: Strings, word: bytes) -> I64:
    """Return where in data the strings begin that equal word."""
    starts: I64 = strings.offsets[:-1][strings.lengths == len(word)]
    for place, byte in enumerate(word):
        starts = starts[strings.data[starts + place] == byte]
    return starts


def _inserted(strings: Strings, byte: bytes, places: I64, owners: I64) -> Strings:
    """Insert byte before each place in data, as a part of the string that owners names."""
    if len(places) == 0:
        return strings
    growth = offsets_of(np.bincount(owners, minlength=len(strings)))
    return Strings(np.insert(strings.data, places, ord(byte)), strings.offsets + growth)


def _owners(strings: Strings, places: I64) -> I64:
    return np.searchsorted(strings.offsets, places, "right") - 1


def _dot_if_empty(strings: Strings) -> Strings:
    empty = np.flatnonzero(strings.lengths == 0)
    return _inserted(strings, b".", strings.offsets[empty], empty)


def _stray_bytes(strings: Strings) -> I64:
    """Return the places in data of the bytes that belong to no well-formed UTF-8 character."""
    stray = strings.data >= 0x80
    if stray.any():
        leads = np.flatnonzero((strings.data >= 0xC2) & (strings.data <= 0xF4))
        padded = np.append(strings.data, np.zeros(3, np.uint8))
        first, second = padded[leads], padded[leads + 1]
        width = 2 + (first >= 0xE0).astype(np.int64) + (first >= 0xF0)
        good = leads + width <= strings.offsets[_owners(strings, leads) + 1]
        for place in (1, 2, 3):
            good &= (width <= place) | (padded[leads + place] & 0xC0 == 0x80)
        overlong = ((first == 0xE0) & (second < 0xA0)) | ((first == 0xF0) & (second < 0x90))
        surrogate = (first == 0xED) & (second >= 0xA0)
        too_high = (first == 0xF4) & (second >= 0x90)
        good &= ~(overlong | surrogate | too_high)
        for place in (0, 1, 2, 3):
            stray[leads[good & (width > place)] + place] = False
    return np.flatnonzero(stray)


def _all_but(kept: Iterable[int]) -> bytes:
    return bytes(range(256)).translate(None, bytes(kept))


def _backslashed(byte: int) -> bytes:
    return _SHORT_ESCAPES.get(byte, b"\\x%02x" % byte)


def _percent(byte: int) -> bytes:
    return b"%%%02X" % byte


def _csv_escape(byte: int) -> bytes:
    if byte in _CONTROLS:
        return _backslashed(byte)
    return b'""' if byte == ord('"') else chr(byte).encode()


def _json_escape(byte: int) -> bytes:
    return b"\\%c" % byte if byte in b'"\\' else _SHORT_ESCAPES.get(byte, b"\\u%04x" % byte)


_TSV = _Rewriter(_CONTROLS, _backslashed)
_CSV = _Rewriter(_CONTROLS + b'"', _csv_escape)
_JSON = _Rewriter(_CONTROLS + b'"\\', _json_escape)
_BED = _Rewriter(_CONTROLS + _NON_ASCII + b" ", _percent)
_GFF_VALUE = _Rewriter(_CONTROLS + b"%;=&,", _percent)
_GFF_SEQID = _Rewriter(
    _all_but((string.ascii_letters + string.digits + ".:^*$@!+_?-|").encode()), _percent
)
_SAM_QUERY = _Rewriter(_CONTROLS + _NON_ASCII + b" @", _percent)
_SAM_REFERENCE = _Rewriter(_CONTROLS + _NON_ASCII + b" \\,\"`'()[]{}<>", _percent)


def tsv_cells(strings: Strings) -> Strings:
    return _TSV(strings)


def csv_cells(strings: Strings) -> Strings:
    """Return UTF-8 cells, quoted where needed, in which a spreadsheet finds no formula."""
    cells = _CSV(strings, _stray_bytes(strings))
    if not _holds(cells, _FORMULA_SIGNS + b'",;'):
        return cells
    signs = np.flatnonzero(_is_in(cells.data, _FORMULA_SIGNS))
    owners = _owners(cells, signs)
    starts = cells.offsets[owners]
    # A spreadsheet may drop the spaces and quotes before a sign, so look past them.
    solid = np.append(-1, np.flatnonzero(~_is_in(cells.data, b' "')))
    before = solid[np.searchsorted(solid, signs) - 1]
    # In many countries a spreadsheet splits CSV at semicolons, even between quotes.
    opens_cell = (before < starts) | (cells.data[before] == ord(";"))
    # A plus or minus alone is no formula, and it is how the strand is written.
    risky = opens_cell & ~((cells.lengths[owners] == 1) & _is_in(cells.data[signs], b"+-"))
    cells = _inserted(cells, b"'", signs[risky], owners[risky])
    quoted = np.unique(_owners(cells, np.flatnonzero(_is_in(cells.data, b'",;'))))
    edges = np.column_stack([cells.offsets[quoted], cells.offsets[quoted + 1]]).ravel()
    return _inserted(cells, b'"', edges, np.repeat(quoted, 2))


def json_strings(strings: Strings) -> Strings:
    """Return what stands between the quotes. A byte outside UTF-8 is read as Latin-1."""
    return _JSON(strings, _stray_bytes(strings))


def bed_names(strings: Strings) -> Strings:
    return _dot_if_empty(_BED(strings))


def bed_chroms(strings: Strings) -> Strings:
    """As bed_names, and the line cannot be taken for a comment or a header."""
    headers = [
        _starts_with(strings, b"#"),
        *(_starts_of(strings, w) for w in (b"track", b"browser")),
    ]
    return _dot_if_empty(_BED(strings, np.concatenate(headers)))


def sam_references(strings: Strings) -> Strings:
    return _dot_if_empty(_SAM_REFERENCE(strings, _starts_with(strings, b"*=")))


def sam_queries(strings: Strings) -> Strings:
    """A name that is too long ends in a digest of the whole, so that names stay distinct."""
    names = _dot_if_empty(_SAM_QUERY(strings, _starts_of(strings, b"*")))
    if names.lengths.max(initial=0) <= _SAM_NAME_BYTES:
        return names
    from xxhash import xxh3_64_hexdigest

    def shortened(name: bytes) -> bytes:
        ending = b"~" + xxh3_64_hexdigest(name).encode()
        return name[: _SAM_NAME_BYTES - len(ending)] + ending

    return Strings.of(name if len(name) <= _SAM_NAME_BYTES else shortened(name) for name in names)


def gff_seqids(strings: Strings) -> Strings:
    return _dot_if_empty(_GFF_SEQID(strings))


def gff_values(strings: Strings) -> Strings:
    # Readers strip the spaces round a value.
    return _dot_if_empty(
        _GFF_VALUE(strings, np.concatenate([_stray_bytes(strings), _starts_with(strings, b" ")]))
    )
