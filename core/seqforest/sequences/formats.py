"""Telling from its first bytes what a file is."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass
from typing import Literal

from seqforest.errors import InputError
from seqforest.sequences.decoding import plain_text, show_text

HEAD_BYTES = 1 << 16
_MAX_TITLE_LINES = 10

_AS_FASTA = "Convert it to FASTA"
_AS_PLAIN = "Save it as plain text"
_AS_CSV = "Save the sheet as CSV or as plain text"
_UNPACK = "Unpack it and name the files in it"
_SAMTOOLS = "Convert it with `samtools fasta`"
_DOWNLOAD = "A failed download leaves such a file: check the address and fetch it again"

# (pattern at the start of the file, what the file is, the remedy)
_BINARY_FORMATS = (
    (rb"BAM\x01", "a BAM file", _SAMTOOLS),
    (rb"CRAM[\x01-\x04]", "a CRAM file", _SAMTOOLS),
    (rb"BCF\x02", "a BCF file of variants", "Make sequences with `bcftools consensus`"),
    (rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43", "a 2bit file", "Convert it with `twoBitToFa`"),
    (rb"NCBI\.sra", "an SRA archive", "Convert it with `fasterq-dump`"),
    (rb"ABIF\0", "an ABI trace file", _AS_FASTA),
    (rb"\t\0\0\0\x0eSnapGene", "a SnapGene file", _AS_FASTA),
    (rb"PK\x03\x04.*xl/(?:work|_rels)", "an Excel workbook (xlsx)", _AS_CSV),
    (rb"PK\x03\x04.*word/(?:document|_rels)", "a Word document (docx)", _AS_PLAIN),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument file", _AS_PLAIN + " or CSV"),
    (rb"PK\x03\x04|PK\x05\x06", "a zip archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an old Word or Excel file (doc, xls)", _AS_PLAIN + " or CSV"),
    (rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", "Pipe it through `lz4 -dc`"),
    (rb"\x1f\x9d", "packed with compress (.Z)", "Pipe it through `gzip -dc`"),
    (rb"%PDF-", "a PDF document", _AS_PLAIN),
)
_TEXT_FORMATS = (
    (r"\{\\rtf", "a rich text (RTF) document", _AS_PLAIN),
    (r"(?is:(?:<[?!].*?>\s*)?<(?:!doctype html|html|head|body)\b)", "an HTML page", _DOWNLOAD),
    (r"<\?xml", "an XML document", _DOWNLOAD),
    (r"LOCUS  +\S|\S+ +Genetic Sequence Data Bank", "a GenBank file", _AS_FASTA),
    (r"ID   \S.*\n(?:XX|AC)", "an EMBL or UniProt flat file", _AS_FASTA),
    (r"@(?:HD\tVN|SQ\tSN|RG\tID|PG\tID):", "a SAM file", _SAMTOOLS),
    (r"##fileformat=VCF", "a VCF file of variants", "Make sequences with `bcftools consensus`"),
    (r"##gff-version", "a GFF annotation file", "Name the FASTA file that it describes"),
    (r"CLUSTAL |# STOCKHOLM |#NEXUS", "a Clustal, Stockholm or NEXUS alignment", _AS_FASTA),
    (r">(?:P1|F1|D[LC]|R[LC]);\w+\n[^ \n]* .*\n[^>*]+\*", "a PIR file", _AS_FASTA),
    (r"(?:#.*\n)*>.*\n[ACGT][0-3.]{10,}\n", "a colour-space FASTA file", "Convert it to bases"),
    (r">.*\n(?:\d+ +){4,}\d+ *\n", "a file of quality scores", "Name the FASTA file beside it"),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the data with `git lfs pull`"),
)

# Blanks, and what a spreadsheet puts around the one cell of a row.
CELL_PADDING = ' \t\v\f",;'
_FASTA_HEADER = re.compile(r'[ \t\v\f",]*>')
_LAYOUT_SYMBOLS = re.compile(r'[\s\d",;]+')
_MARKUP_NAME = re.compile(r"\.(?:x?html?|xml|svg)(?:\.\w+)?$", re.IGNORECASE)
_SEQUENCE_NAME = re.compile(
    r"\.(?:fa|fas|fasta|fna|faa|ffn|fsa|mfa|fq|fastq)(?:\.(?:gz|bgz|bz2|xz|zst))?$", re.IGNORECASE
)
_TABLE_ROW = re.compile(r'(?:.*[,;\t])?[ "]*[ACGTUNacgtun]{12,}[ "]*(?:[,;\t].*)?')

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    kind: Literal["fasta", "fastq", "bare", "text"]
    # Titles and comments above the first record.
    skipped_lines: int = 0
    # The comma or semicolon with which a spreadsheet padded every line. Only then is it cut from
    # headers, since `>a;size=3;` is a name in its own right.
    padding: str = ""


def head_lines(head: bytes, name: str, alternative: str = "") -> list[str]:
    """Return the lines of a file's head. Refuse, by name, a format that is not read."""

    def refusal(what: str, remedy: str) -> InputError:
        return InputError(f"{name}: this is {what}. {remedy}{alternative}.")

    for magic, what, remedy in _BINARY_FORMATS:
        if re.match(magic, head, re.DOTALL):
            raise refusal(what, remedy)
    text = _decode_head(head, name)
    start = text.lstrip()
    for pattern, what, remedy in _TEXT_FORMATS:
        if re.match(pattern, start) and not (start[0] == "<" and _MARKUP_NAME.search(name)):
            raise refusal(what, remedy)
    if "\0" in text and not re.match(r"[>@][^\0]*\n", start):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise refusal(f"binary data, with a zero byte on line {line}", _AS_PLAIN)
    return text.split("\n")[:-1]


def _decode_head(head: bytes, name: str) -> str:
    try:
        return b"".join(plain_text(iter([head]), name, quiet=True)).decode()
    except InputError:
        if len(head) < HEAD_BYTES:
            raise
    # The end of the head may have cut a UTF-16 pair in two.
    return _decode_head(head[:-2], name)


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith((";", "#"))


def _is_nucleotides(letters: str) -> bool:
    letters = re.sub(r"[-.]", "", letters.upper())
    return 10 * sum(map(letters.count, "ACGTUN")) >= 9 * len(letters) > 0


def _is_sequence_line(line: str, min_residues: int) -> bool:
    """Tell a line of bases or amino acids from one of prose."""
    letters = _LAYOUT_SYMBOLS.sub("", line)
    if _is_nucleotides(letters):
        return True
    if len(letters) < min_residues or not re.fullmatch(r"[A-Z*.-]+|[a-z*.-]+", letters):
        return False
    words = _LAYOUT_SYMBOLS.sub(" ", line).split()
    return all(len(word) >= 10 for word in words[:-1]) and (
        letters.isupper() or len(words[0]) >= 10
    )


def record_layout(lines: list[str], name: str, *, expected: bool) -> Layout | None:
    """Recognise FASTA or FASTQ, perhaps under a title. expected rules out that it is prose."""
    filled = [(n, line) for n, line in enumerate(lines) if line.strip(CELL_PADDING)]
    filled = [(n, line) for n, line in filled if not is_comment(line)]
    for place, (number, line) in enumerate(filled[: _MAX_TITLE_LINES + 1]):
        below = [text for _, text in filled[place + 1 :]]
        body = next((text for text in below if not _FASTA_HEADER.match(text)), "")
        if _FASTA_HEADER.match(line):
            # Under a title, '>' may as well open a quotation in a letter or in Markdown.
            opens_file = all(above.lstrip()[:1] in ("", ";") for above in lines[:number])
            if not (opens_file or expected or body.isupper() or _is_sequence_line(body, 1)):
                return None
            padding = body.rstrip()[-1:]
            layout = Layout("fasta", number, padding if padding in ",;" else "")
        elif line.lstrip().startswith("@") and _continues_as_fastq(below, expected and not place):
            layout = Layout("fastq", number)
        else:
            continue
        for title_number, title in filled[:place]:
            if _is_sequence_line(title, 20):
                raise InputError(
                    f"{name}:{title_number + 1}: the sequence {show_text(title)} stands above "
                    "the first header. Give it a header line of its own, or delete it."
                )
        return layout
    return None


def _continues_as_fastq(lines: list[str], expected: bool) -> bool:
    for line in lines:
        if line.lstrip().startswith("+"):
            return True
        if not _is_sequence_line(line, 1):
            return expected and not re.search(r"[,;\t]", line)
    # A read longer than the head, or a file cut short.
    return bool(lines) or expected


def _is_bare_sequence(lines: list[str]) -> bool:
    if _is_nucleotides(letters := _LAYOUT_SYMBOLS.sub("", "".join(lines))):
        return 2 * len(letters) >= len("".join(lines)) or len(lines) == 1
    # In English B, J, O, U and Z make up an eighth of the letters; in proteins next to none.
    return (
        letters.isupper()
        and 50 * sum(map(letters.count, "BJOUZ")) <= len(letters)
        and _is_sequence_line(lines[0], 20)
        and all(_is_sequence_line(line, 1) for line in lines)
    )


def sequence_layout(head: bytes, name: str, *, is_named: bool) -> Layout:
    """Decide how to read a file to be indexed. is_named: the user called it DNA or protein."""
    as_text = "" if is_named else ", or pass --alphabet text to index its bytes as they are"
    lines = head_lines(head, name, as_text)
    expected = is_named or bool(_SEQUENCE_NAME.search(name))
    if layout := record_layout(lines, name, expected=expected):
        return layout
    filled = [line for line in lines if line.strip()]
    if not filled and len(head) < HEAD_BYTES:
        raise InputError(f"{name}: the file is empty. Leave it out{as_text}.")
    body = [line for line in filled if not is_comment(line)]
    rows = [line for line in body if re.search(r"[,;\t]", line.strip(CELL_PADDING))]
    rows = [line for line in rows if _TABLE_ROW.fullmatch(line[:1000])]
    if rows and 2 * len(rows) >= len(body):
        raise InputError(
            f"{name}: this is a table with a column of sequences. {_AS_FASTA}{as_text}."
        )
    if is_named or (body and _is_bare_sequence(body)):
        return _bare_layout(body, name)
    if not expected:
        return Layout("text")
    if body and all(_is_sequence_line(line, 1) for line in body):
        return _bare_layout(body, name)
    raise InputError(
        f"{name}: the name suggests FASTA or FASTQ, but the file has no header and begins "
        f"{show_text(''.join(filled[:1]))}. Check that it is the right file{as_text}."
    )


def _bare_layout(lines: list[str], name: str) -> Layout:
    if len(lines) > 1:
        first = lines[0].strip()
        if not _is_sequence_line(first, 1) and _is_sequence_line(lines[1], 1):
            raise InputError(
                f"{name}: the line {show_text(first)} above the sequence is no FASTA header. "
                "Begin it with '>'."
            )
        logger.warning("%s has no FASTA header, so its lines are joined into one sequence", name)
    return Layout("bare")
