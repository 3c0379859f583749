"""Sequence files as tools, editors and spreadsheets save them."""

import bz2
import gzip
import io
import lzma
import os
import random
import struct
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import zipfile
import zlib

import pytest

from seqforest.errors import InputError
from seqforest.sequences import records
from seqforest.sequences.reader import PIECE_BYTES, SequenceReader
from seqforest.sequences.scanner import MAX_HEADER_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PIECE_SIZES = (1, 2, 3, 7, 16, PIECE_BYTES)
PROTEIN = b"MKTAYIAKQRQISFVKSHFSRQLEERLGLIEVQ"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(data, name="in"):
    os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    with open(name, "wb") as file:
        file.write(data)
    return name


def gather(reader):
    """Return (name, description, letters, line) for every record."""
    found = []
    for piece in reader:
        letters, cuts = piece.letters.tobytes(), [*piece.starts, len(piece.letters)]
        if cuts[0]:
            found[-1][2] += letters[: cuts[0]]
        for i, line in enumerate(piece.lines):
            name, description = piece.names[i].decode(), piece.descriptions[i].decode()
            found.append([name, description, letters[cuts[i] : cuts[i + 1]], line])
    return [tuple(record) for record in found]


def read(*paths, **options):
    """Return the alphabet and {name: letters}, which may not depend on the size of a piece."""
    results = []
    for size in PIECE_SIZES:
        reader = SequenceReader(paths, piece_bytes=size, **options)
        results.append((gather(reader), reader.alphabet.name))
    assert all(result == results[0] for result in results)
    found, alphabet = results[0]
    assert len({name for name, *_ in found}) == len(found)
    return alphabet, {name: letters for name, _, letters, _ in found}


def refusal(*paths, sizes=(3, PIECE_BYTES), **options):
    messages = set()
    for size in sizes:
        with pytest.raises(InputError) as caught:
            gather(SequenceReader(paths, piece_bytes=size, **options))
        messages.add(str(caught.value))
    (message,) = messages
    return message


CLEAN = ">a first\nGGCA\nTTCC\n>b\nGATTACA\n"
EXPECTED = ("dna", {"a": b"GGCATTCC", "b": b"GATTACA"})
SAVED_AS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf converted twice": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.rstrip(),
    "blank lines": "\n \n" + CLEAN.replace("\n", "\n\n"),
    "lower case": CLEAN.lower(),
    "utf-8 mark": "\ufeff" + CLEAN,
    **{f"{e} mark": ("\ufeff" + CLEAN).encode(e) for e in ("utf-16-le", "utf-16-be", "utf-32-le")},
    **{e: CLEAN.encode(e) for e in ("utf-16-le", "utf-16-be", "utf-32-be")},
    "joined utf-16": ">a\r\nGGCATTCC".encode("utf-16") + ">b\r\nGATTACA".encode("utf-16"),
    "title": "Plasmids of the lab, 2024\n\n" + CLEAN,
    "comments": "; made by x > y\n# more\n>a\n;note\nGGCA\n# note\nTTCC\n>b\nGATTACA\n",
    "numbers and blanks": ">a\n  1 ggca\tttcc 8\n>b\n1GAT TACA7\n",
    "indented": " > a first\n  GGCATTCC  \n\t>b \n GATTACA\n",
    "latin-1": CLEAN.replace("first", "café").encode("latin-1"),
    "quoted": '">a first, ""best"""\r\n"GGCATTCC"\r\n">b"\r\n"GATTACA"\r\n',
    "trailing commas": '">a first, best",,\nGGCATTCC,,\n,,\n>b,,\nGATTACA,,\n',
    "trailing semicolons": ">a;;\nGGCATTCC;;\n;;\n>b;;\nGATTACA;;\n",
    "trailing tabs": CLEAN.replace("\n", "\t\t\n"),
    "second column": ",>a\n,GGCATTCC\n,>b\n,GATTACA\n",
    "no-break spaces": ">a\xa0first\nGGCA\xa0TT\u200bCC\n>b\xa0\nGATT\xadACA\n",
    "cp1252 no-break spaces": b">a\xa0first\nGGCA\xa0TTCC\n>b\nGATTACA\xa0\n",
    "mark in mid-file": "\ufeff>a\nGGCATTCC\n\ufeff>b\nGATTACA\n",
    "joined without newline": ">a\nGGCATTCC>b\nGATTACA",
    "ctrl-z": ">a\r\nGGCATTCC\r\n\x1a>b\r\nGATTACA\r\n\x1a",
    "fastq": "@a first\nGGCATTCC\n+a first\n@IIIII>I\n@b\nGATTACA\n+\n+IIIIII",
    "wrapped fastq": "@a\r\nGGCA\r\nTTCC\r\n+\r\nIIII\r\n@III\r\n\r\n@b\nGATTACA\n+\nIIIIIII\n\n",
    "fastq under a title": "Run 7 of the lab\n@a\nGGCATTCC \n+\nIIIIIIII \n@b\nGATTACA\n+\nIIIIIII",
    "joined fastq": "@a\nGGCATTCC\n+\nIIIIIIII\ufeff@b\nGATTACA\n+\nIIIIIII",
}


@pytest.mark.parametrize("kind", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(kind):
    data = SAVED_AS[kind]
    assert read(save(data.encode() if isinstance(data, str) else data)) == EXPECTED


@pytest.mark.parametrize(
    ("data", "alphabet", "expected"),
    [
        (b"\xef\xbb\xbf>e\n\n\n>a\nGATTACA", "dna", {"e": b"", "a": b"GATTACA"}),
        (b"@e\n\n+\n\n@a\nACGT\n+\n@III\n", "dna", {"e": b"", "a": b"ACGT"}),
        (b">n\nNNNNNN\n>b\nGGCATTCC\n", "dna", {"n": b"NNNNNN", "b": b"GGCATTCC"}),
        (b">m\nGGUCAUUC\n", "dna", {"m": b"GGUCAUUC"}),
        (b">i\nACGTRYKMSWBDHVN-.\n", "dna", {"i": b"ACGTRYKMSWBDHVN-."}),
        (b">p\nMKT*AY-R.\n", "protein", {"p": b"MKT*AY-R."}),
        (b">p\nXKGUATOBZJ\n", "protein", {"p": b"XKGUATOBZJ"}),
        (b">g\nGATTACA\n>p\n" + PROTEIN, "protein", {"g": b"GATTACA", "p": PROTEIN}),
        (b"TTAGGG" * 2000 + b"CATC", "dna", {"in": b"TTAGGG" * 2000 + b"CATC"}),
        (b"  1 ggcatt ccga\n 11 ttac\n", "dna", {"in": b"GGCATTCCGATTAC"}),
        (PROTEIN + b"\nMK\n", "protein", {"in": PROTEIN + b"MK"}),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_letters_and_alphabet(data, alphabet, expected):
    assert read(save(data)) == (alphabet, expected)


@pytest.mark.parametrize(
    "data",
    [
        b"cabbage",
        b"banana\n",
        b"MISSISSIPPI",
        b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG\n",
        b"abcdefghijklmnopqrstuvwxyz",
        b"\xef\xbb\xbfcaf\xe9\r\nau lait\x1a",
        b"Dear Ann,\n\n> as you wrote\nthe results are in\n",
        b"# Title\n\n> a quotation\n\nand then some prose\n",
        b"@decorator\ndef function():\n    pass\n",
        b"1234567890\n",
    ],
)
def test_other_text_is_one_record_of_unchanged_bytes(data):
    assert read(save(gzip.compress(data), "notes/my text.gz")) == ("text", {"my text.gz": data})


@pytest.mark.parametrize("data", [CLEAN.encode(), b"", b"BAM\x01\0\xff", b"<html>"])
def test_any_file_can_be_read_as_text(data):
    assert read(save(data), alphabet="text") == ("text", {"in": data})


def test_names_are_kept_and_descriptions_become_utf8():
    long = "n" * 300
    data = f">lab|g7|v2\nA\n>x:1-5\tG>A\nC\n>{long}  two  words \nG\n>u;size=3; é\nT\n".encode()
    data += b">\xe9 \x93q\x94\nA\n"
    assert gather(SequenceReader([save(data)], piece_bytes=1)) == [
        ("lab|g7|v2", "", b"A", 1),
        ("x:1-5", "G>A", b"C", 3),
        (long, "two  words", b"G", 5),
        ("u;size=3;", "é", b"T", 7),
        ("é", "\u201cq\u201d", b"A", 9),
    ]


def test_a_utf16_pair_may_straddle_the_end_of_the_head():
    for padding in ("", "x"):
        description = padding + "\U0001f9ec" * 20_000
        path = save(f">a {description}\nACGT\n".encode("utf-16"))
        assert gather(SequenceReader([path], piece_bytes=1001)) == [("a", description, b"ACGT", 1)]


def test_a_file_name_is_made_fit_to_name_a_record():
    assert read(save(b"prose", "two\tparts\n.txt"))[1] == {"two_parts_.txt": b"prose"}


def test_qualified_names_differ_between_files():
    paths = [save(b">c\nACGT\n", path) for path in ("x/g.fa", "y/g.fa", "y/my own.fa")]
    _, found = read(*paths, "x/g.fa", qualify_names=True)
    assert list(found) == ["x/g.fa:c", "y/g.fa:c", "my_own.fa:c", "x/g.fa~2:c"]
    paths = [save(b"prose", path) for path in ("x/t.txt", "y/t.txt")]
    assert list(read(*paths, qualify_names=True)[1]) == paths


@pytest.mark.parametrize(
    ("data", "place", "words"),
    [
        (b">a\nACGT\r\nAC?T\n", "in:3", "'?' cannot be part"),
        (">a\nAC\u2013GT\n".encode(), "in:2", "U+2013"),
        (b"title\n>a\nACGTACGT\nACGTEACGT\nL\n", "in:4", "'E' is not a DNA letter, yet"),
        (b">d\n" + b"ACGT" * 15 + b"\n>p\n" + PROTEIN * 9, "in:4", "other records look like DNA"),
        (b">p\n" + b"MEK" * 99 + b"\n>d\n" + b"ACGT" * 15, "in:2", "other records look like DNA"),
        (b"my data\n" + b"ACGT" * 30, "in", "Begin it with '>'"),
        (b">a\nACGT\n>\nACGT\n", "in:3", "no name"),
        (b">a\nACGT,checked\n", "in:2", "other columns"),
        (b">a,ACGTACGT\n>b,GGCCGGCC\n", "in", "no sequence lines"),
        (b"ACGTACGT\n>a\nACGT\n", "in:1", "above the first header"),
        (b">a\nACGT\n\0\0\0\0", "in:3", "zero byte"),
        (b">a\nACGT\n" + ">b\nACGT\n".encode("utf-16-le"), "in:3", "zero byte"),
        (">a\nACGT\n".encode("utf-16")[:-1], "in:2", "cut short"),
        (b">p\nMKVHSW\n", "in", "--alphabet protein or --alphabet dna"),
        (b"@a\nACGT\n+\nIIII\n@b\nACGT\n+\nII", "in:5", "truncated"),
        (b"@a\nACGT\n+\nIIII\n@b\nAC", "in:5", "truncated"),
        (b"@a\nACGT\n+\nIIIII\n", "in:4", "read on line 1 has not as many"),
        (b"@a\nACGT\n+\nIII\n@b\nACGT\n+\nIIII\n", "in:5", "read on line 1 has not as many"),
        (b"@a\nACGT\n+\nIIII\nb\nACGT\n+\nIIII\n", "in:5", "expected a FASTQ header"),
        (b"@a\nA\n+\nI\n@b\nACGT\n@c\nACGT\n+\nIIII\n", "in:7", "no '+' line"),
    ],
)
def test_bad_input_is_reported_with_its_line(data, place, words):
    message = refusal(save(data))
    assert message.startswith(f"{place}: ")
    assert words in message


def test_a_named_alphabet_overrides_detection():
    assert read(save(b">a\nGATTACA\n"), alphabet="protein") == ("protein", {"a": b"GATTACA"})
    assert read(save(b"cabbage"), alphabet="protein") == ("protein", {"in": b"CABBAGE"})
    assert read(save(b">p\nMKVHSW\n"), alphabet="dna") == ("dna", {"p": b"MKVHSW"})
    assert refusal(save(b">p\nMKT\nLKT\n"), alphabet="dna").startswith("in:3: 'L' is not a DNA")


def test_a_stray_letter_deep_in_a_genome_is_found():
    path = save(b">a\n" + b"ACGTACGTAC\n" * 200_000 + b"ACGTQ\n")
    assert refusal(path, sizes=[1 << 16]).startswith("in:200002: 'Q' is not a DNA letter")


def test_files_of_different_alphabets_are_refused():
    dna, protein = save(b">d\nGATTACA\n", "d.fa"), save(b">p\n" + PROTEIN, "p.fa")
    text = save(b"cabbage", "t.txt")
    assert refusal(dna, protein).startswith("d.fa holds DNA but p.fa holds protein")
    assert "--alphabet protein" in refusal(protein, dna)
    assert "--alphabet text" in refusal(text, dna)
    assert "--alphabet text" in refusal(protein, text)
    assert read(save(b">q\nMKVHSW\n"), protein)[0] == "protein"


def test_the_header_limit_is_exact():
    header = b">a " + b"x" * (MAX_HEADER_BYTES - 3)
    ((name, _, letters, _),) = gather(SequenceReader([save(header + b"\nAC")], piece_bytes=1 << 16))
    assert (name, letters) == ("a", b"AC")
    message = refusal(save(header + b"x\nAC"), sizes=[1 << 16, PIECE_BYTES])
    assert message.startswith("in:1: the header is longer than the limit")


def zipped(member):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(member, CLEAN)
    return buffer.getvalue()


FOREIGN = {
    "empty": b"",
    "is empty": b"\xef\xbb\xbf\r\n",
    "BAM": gzip.compress(b"BAM\x01\0\0\0\0"),
    "SAM": b"@HD\tVN:1.6\n@SQ\tSN:a\tLN:4\n",
    "2bit": b"\x43\x27\x41\x1a\0\0\0\0",
    "GenBank": b"LOCUS       pX1   8 bp    DNA\nORIGIN\n        1 ggcattcc\n//\n",
    "EMBL": b"ID   X56734; SV 1; linear; mRNA\nXX\n",
    "HTML": b"\n<!DOCTYPE html>\n<html><body>404</body></html>",
    "RTF": b"{\\rtf1\\ansi\n>a\\par\nACGT\\par}",
    "docx": zipped("word/document.xml"),
    "xlsx": zipped("xl/workbook.xml"),
    "zip": zipped("a.fa"),
    "tar": gzip.compress(tarfile.TarInfo("a.fa").tobuf()),
    "PIR": b">P1;CRAB_ANAPL\nALPHA CRYSTALLIN B CHAIN\nMDITIHNPLI*\n",
    "quality scores": b">a\n40 40 38 12 40 31\n",
    "colour-space": b">a\nT0123012301230123\n",
    "binary data": bytes(range(256)),
    "table": b"name,sequence\np1,ACGTACGTACGTACGT\n",
    "no header and begins '404: Not Found'": b"404: Not Found",
}


@pytest.mark.parametrize("what", FOREIGN)
def test_other_formats_are_refused_by_name(what):
    message = refusal(save(FOREIGN[what], "genome.fa"))
    assert message.startswith("genome.fa: ")
    assert what in message


def test_paths_that_are_not_files():
    os.mkdir("folder")
    assert "this is a folder" in refusal("folder")
    assert refusal("gone.fa").startswith("gone.fa: no such file")


def bgzf_block(data):
    deflated = zlib.compress(data, wbits=-15)
    header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(deflated) + 25)
    return header + deflated + struct.pack("<II", zlib.crc32(data), len(data))


COMPRESSORS = {"gzip": gzip, "bzip2": bz2, "xz": lzma, "zstd": zstd}


@pytest.mark.parametrize("method", COMPRESSORS)
def test_every_member_of_a_compressed_file_is_read(method):
    compress, data = COMPRESSORS[method].compress, CLEAN.encode()
    members = compress(data[:11]) + compress(b"") + compress(data[11:])
    assert read(save(members)) == EXPECTED
    assert read(save(gzip.compress(members))) == EXPECTED


@pytest.mark.parametrize("method", COMPRESSORS)
def test_a_cut_or_damaged_compressed_file_is_refused(method):
    whole = COMPRESSORS[method].compress(CLEAN.encode())
    for kept in range(6, len(whole)):
        for before in (b"", whole):
            assert refusal(save(before + whole[:kept])).startswith(
                f"in: the {method} data is trunc"
            )
    for tail in (b"?" + whole[1:], CLEAN.encode()):
        assert f"{method} data is damaged" in refusal(save(whole + tail), sizes=[PIECE_BYTES])


def test_bgzip_needs_its_last_block():
    blocks = bgzf_block(CLEAN[:19].encode()) + bgzf_block(CLEAN[19:].encode())
    assert read(save(blocks + bgzf_block(b""))) == EXPECTED
    assert "truncated" in refusal(save(blocks))


def test_standard_input():
    program = (
        "from seqforest.sequences.reader import SequenceReader\n"
        "reader = SequenceReader(['-'], qualify_names=True)\n"
        "print([piece.names.decode() for piece in reader], reader.bytes_read)"
    )
    data = gzip.compress(CLEAN.encode())
    done = subprocess.run([sys.executable, "-c", program], input=data, capture_output=True)
    assert done.stdout.decode() == f"[['stdin:a', 'stdin:b']] {len(data)}\n"


def test_a_one_line_record_streams_through_a_pipe_in_bounded_memory():
    def write():
        with open("pipe", "wb") as pipe:
            pipe.write(b">a\n")
            pipe.writelines([b"ACGT" * (1 << 14)] * 1024)

    read(save(CLEAN.encode()))  # the kernel is compiled before memory is traced
    os.mkfifo("pipe")
    threading.Thread(target=write, daemon=True).start()
    tracemalloc.start()
    try:
        total = sum(len(piece.letters) for piece in SequenceReader(["pipe"], piece_bytes=1 << 18))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert total == 1 << 26
    assert peak < 1 << 24


@pytest.mark.parametrize("seed", range(60))
def test_random_records_come_back_as_written(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(records, "PIECE_RECORDS", rng.choice([1, 2, 1000]))
    is_fastq, pool = seed % 2, rng.choice(["ACGT", "acgtuNACGTRy-", "MKLEQacgtwz*."])
    lines, expected = [], []

    def wrapped(text):
        width = rng.choice([1, 7, 8, 9, 100])
        return [text[at : at + width] for at in range(0, len(text), width)]

    for number in range(rng.randint(1, 20)):
        name = "".join(rng.choices("ab|>@é", k=rng.randint(0, 18))) + str(number)
        description = rng.choice(["", "x", "G>A\tat 5; \u03b1 chain"])
        letters = "".join(rng.choices(pool, k=rng.choice([1, 8, 16, 50] + [0] * number)))
        expected.append((name, description, letters.upper().encode(), len(lines) + 1))
        lines += [f"{'>@'[is_fastq]}{name} {description}", *wrapped(letters)]
        if is_fastq:
            lines += ["+", *wrapped("".join(rng.choices('@+>I!"~', k=len(letters))))]
        lines += [""] * rng.choice([0, 0, 1])
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
    path = save(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    for size in (rng.randint(1, 40), PIECE_BYTES):
        assert gather(SequenceReader([path], alphabet="protein", piece_bytes=size)) == expected
