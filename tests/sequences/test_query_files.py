"""Query files and typed patterns."""

import gzip
import random
import subprocess
import sys
from pathlib import Path

import pytest

from seqforest.errors import InputError, InvalidQueryError
from seqforest.sequences import query_files
from seqforest.sequences.alphabet import DNA, PROTEIN, TEXT
from seqforest.sequences.query_files import read_queries, typed_queries

A, B = "GGCATTCCAGTACCGATTGA", "TTGACCRYGGATCCATGCAA"
C, D = "ACCGGTTAACCGGTTAAGCA", "CATGCATGGTACGTACAGTC"
P, Q = "MKTAYIAKQR", "GIVEQCCTSI"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Read data as (name, pattern) pairs. Python alone and the kernel must agree, errors too."""
    monkeypatch.chdir(tmp_path)

    def attempt(alphabet, chunk_bytes, kernel_bytes):
        monkeypatch.setattr(query_files, "CHUNK_BYTES", chunk_bytes)
        monkeypatch.setattr(query_files, "KERNEL_BYTES", kernel_bytes)
        try:
            blocks = list(read_queries("q", alphabet))
        except InputError as error:
            return str(error)
        return [
            pair
            for block in blocks
            for pair in zip(block.names.decode(), block.patterns.decode(), strict=True)
        ]

    def read(data, alphabet=DNA):
        Path("q").write_bytes(data.encode() if isinstance(data, str) else data)
        plain = attempt(alphabet, 1 << 20, 1 << 60)
        for chunk_bytes in (1, 5, 97, 1 << 20):
            assert attempt(alphabet, chunk_bytes, 0) == plain
        return plain

    return read


TABLE = f"name,sequence\np1,{A}\np2,{B}\n"
NAMED = {
    "fasta": f">p1 first\n{A}\n>p2\n{B}",
    "wrapped fasta": f"My primers\r\n\r\n>p1\r\n{A[:7]}\r\n;note\r\n{A[7:].lower()}\r\n>p2\r\n{B}",
    "numbered fasta": f"> p1\n  1 {A[:10]} {A[10:]} 20\n>p2\n5'-{B}-3'\n",
    "joined fasta": f"\ufeff>p1\n{A}\ufeff>p2\n{B}\n\x1a",
    "fasta from a sheet": f'">p1 a, b",,\n"{A}",,\n,,\n>p2,,\n{B},,\n',
    "fastq": f"@p1 x\n{A}\n+\n{'@' * 20}\n@p2\n{B[:9]}\n{B[9:]}\n+p2\n{'+' * 9}\n{'@' * 11}\n\n",
    "joined fastq": f"@p1\n{A}\n+\n{'I' * 20}@p2\n{B}\n+\n{'I' * 20}",
    "commas": TABLE,
    "semicolons": TABLE.replace(",", ";"),
    "tabs": TABLE.replace(",", "\t"),
    "bars": TABLE.replace(",", " | "),
    "blanks": TABLE.replace(",", "   "),
    "compressed": gzip.compress(TABLE.encode()),
    "utf-16": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "no header": f"p1,{A}\np2,{B}",
    "no header, blanks": f"p1 {A} 60.1\np2: {B}",
    "sep": "sep=;\n" + TABLE.replace(",", ";"),
    "title": "Primer sequences,\nOrdered by,Ann\n,\n" + TABLE,
    "title, no header": f"Primers for the lab;;\np1;{A};60,5\np2;{B};58,1\n",
    "title, blanks": f"Primers for cat\np1 {A}\np2 {B}\n",
    "empty rows": ",\n\n" + TABLE.replace("\n", "\n,\n\n"),
    "comments": f"# made in May\n#name\tseq\np1\t{A}\n# p9\t{C}\np2\t{B}\n",
    "quoted": f'"name","sequence","note"\n"p1","{A}","a, ""b""\nand c"\n"p2","{B}",""\n',
    "padded": f" name , sequence \n p1 ,\xa0{A}\xa0\n p2 , {B} \n",
    "extra columns": f"No.;Gene;Oligo Name;Sequence (5'-3');Tm\n1;ACTB;p1;{A};6,5\n2;CAT;p2;{B};7",
    "row numbers": f"1,p1,{A}\n2,p2,{B}\n",
    "empty first column": f",name,seq\n,p1,{A}\n,p2,{B}\n",
    "sequence first": f"{A}\tp1\n{B}\tp2\n",
    "sequence first, blanks": f"{A} p1\n{B} p2\n",
    "primer names": f"Primer,Sequence,Sequence length\np1,{A},20\np2,{B},20\n",
    "derived column": f"id,primer,reverse complement\np1,{A},{C}\np2,{B},{D}\n",
    "foreign header": f"Bezeichnung;Basenfolge\np1;{A}\np2;{B}\n",
    "cp1252 header": f"Nom;Séquence 5\u2019-3\u2019\np1;5\u2019-{A}-3\u2019\np2;{B}".encode(
        "cp1252"
    ),
    "joined tables": f"name,sequence\np1,{A}\n\ufeffname,sequence\np2,{B}\n",
    "aligned with tabs": f"p1\t\t{A}\np2\t{B}\n",
    "end marks": f"p1 5\u2032\u2013{A[:9]} {A[9:]}\u20133\u2032\np2 5' {B} 3'\n",
    "triplets": "p1 ggc att cca gta ccg att ga\np2 TTGACCRYGG ATCCATGCAA\n",
}


@pytest.mark.parametrize("kind", NAMED)
def test_the_same_queries_however_they_were_saved(read, kind):
    assert read(NAMED[kind]) == [("p1", A), ("p2", B)]


@pytest.mark.parametrize(
    "text",
    [
        f"{A}\n{B}",
        f"\n{A} \r\n\r\n\t{B}\r\n",
        f"sequence\n{A}\n{B}\n",
        f"Primers of May\n{A}\n#{C}\n{B}\n",
        f'"{A}"\n"{B}"\n',
        f"{A},\n{B},\n",
        f"sequence,tm\n{A},60.1\n{B},58\n",
        f">\n{A}\n>\n{B}\n",
        f"{A},{B}\n",
    ],
)
def test_a_query_without_a_name_is_named_by_its_pattern(read, text):
    assert read(text) == [(A, A), (B, B)]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"Gene,Forward primer,Reverse primer\nx,{A},{B}\ny,{C},{D}", "x_forward x_reverse"),
        (f"pair;FwdSeq;RevSeq;size\nx;{A};{B};100\ny;{C};{D};90", "x_forward x_reverse"),
        (f"name F R\nx {A} {B}\ny {C} {D}", "x_forward x_reverse"),
        (f"x\t{A}\t{B}\ny\t{C}\t{D}", "x_1 x_2"),
        (f"x {A} {B}\ny {C} {D}", "x_1 x_2"),
        (f"F name,F sequence,R name,R sequence\nxf,{A},xr,{B}\nyf,{C},yr,{D}", "xf xr"),
        (f"xf,{A},xr,{B}\nyf,{C},yr,{D}", "xf xr"),
        (
            f"id,forward,tm,reverse,tm\nx,{A},60 C,{B},61 C\ny,{C},59 C,{D},58 C",
            "x_forward x_reverse",
        ),
    ],
)
def test_each_primer_of_a_pair_is_a_query(read, text, names):
    names = f"{names} {names.replace('x', 'y')}".split()
    assert read(text) == list(zip(names, [A, B, C, D], strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,ACGT\nb,GG\nc,TTA\n", [("a", "ACGT"), ("b", "GG"), ("c", "TTA")]),
        ("a ACGT\nb GG\nc TTA\n", [("a", "ACGT"), ("b", "GG"), ("c", "TTA")]),
        (f"ACTB,{A}\nCAT,{B}\n", [("ACTB", A), ("CAT", B)]),
        (f"GAPDH {A}\nCAT {B}\n", [("GAPDH", A), ("CAT", B)]),
        ("name,seq\nCAT,TAG\n", [("CAT", "TAG")]),
        ("forward,GACCT\nreverse,CTGCA\n", [("forward", "GACCT"), ("reverse", "CTGCA")]),
        ("forward GACCT\nreverse CTGCA\n", [("forward", "GACCT"), ("reverse", "CTGCA")]),
        ("primer,CATT\nseq2,GGA\n", [("primer", "CATT"), ("seq2", "GGA")]),
        ("seq,CATT\nother,GGA\n", [("seq", "CATT"), ("other", "GGA")]),
        ("x,GACCT,CTGCA\n", [("x_1", "GACCT"), ("x_2", "CTGCA")]),
        (f"#1,{A}\n#2,{B}\n", [("#1", A), ("#2", B)]),
        (f"#1 {A}\n#2 {B}\n", [("#1", A), ("#2", B)]),
        (f"@1,{A}\n@2,{B}\n", [("@1", A), ("@2", B)]),
        (f"my primer A {A}\n{B}\n", [("my primer A", A), (B, B)]),
        (f"p1,{A}\n{B}\n,{C}\n", [("p1", A), (B, B), (C, C)]),
        (f'name,seq\n"é\tb\nc",{A}\n', [("é b c", A)]),
        (
            "5'-gca ttc-3'\ngca ttc\nucau\n",
            [("5'-gca ttc-3'", "GCATTC"), ("gca ttc", "GCATTC"), ("ucau", "UCAU")],
        ),
        ("R\nNNK\n", [("R", "R"), ("NNK", "NNK")]),
        (f"name,forward,reverse\nx,{A},\ny,,{B}\n", [("x_forward", A), ("y_reverse", B)]),
    ],
)
def test_names_are_told_from_sequences(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f">INS\n{P.lower()}*\n", [("INS", P + "*")]),
        (f"PEPTIDE\n{P.lower()}\n", [("PEPTIDE", "PEPTIDE"), (P.lower(), P)]),
        (f"Peptide\n{P}\n", [(P, P)]),
        (f"SEQUENCE\n{P}\n", [(P, P)]),
        (f"{P} {Q}\n", [(f"{P} {Q}", P + Q)]),
        (f"alpha,{P}\nbeta,{Q}\n", [("alpha", P), ("beta", Q)]),
        (f"alpha {P}\nBeta {Q}\n", [("alpha", P), ("Beta", Q)]),
        (f"pep1,PEPTIDE\npep2,{Q}\n", [("pep1", "PEPTIDE"), ("pep2", Q)]),
        (f"NAME,SEQUENCE\nINS,{Q}\n", [("INS", Q)]),
        (f"name sequence\nINS {Q}\n", [("INS", Q)]),
        (f"Protein,Peptide,PEP\nINS,{Q},0.1\n", [("INS", Q)]),
        (f"results\nname,sequence\nINS,{Q.lower()}\n", [("INS", Q)]),
    ],
)
def test_protein_queries(read, text, expected):
    assert read(text, PROTEIN) == expected


@pytest.mark.parametrize(
    ("text", "alphabet", "start"),
    [
        (f">p1\n{A}\n>p2\nACGT\nAE\n", DNA, "q:5: query 'p2' has 'E' at position 6"),
        (f">p1\n{A}\n>p2\n>p3\n{B}\n", DNA, "q:3: query 'p2' is empty"),
        (f"@p1\n\n+\n\n@p2\n{A}\n+\n{'I' * 20}\n", DNA, "q:1: query 'p1' is empty"),
        (f"@p1\n{A}\n+\nIII\n", DNA, "q:1: query 'p1' has not as many quality scores"),
        (f"{P}\n{A}\n", DNA, f"q:1: query '{P}' has 'I' at position 6"),
        (f"{A}\nAC\u2013GT\n", DNA, "q:2: query 'AC\u2013GT' has '\u2013' (U+2013) at position 3"),
        (f"p1,{P}\np2,{Q}\n", DNA, "q:1: query 'p1' has 'I' at position 6"),
        (f"p1,{P}\np2,{A}\n", DNA, "q:1: query 'p1' has 'I' at position 6"),
        (f"p1,hello\np2,{A}\n", DNA, "q:1: query 'p1' has 'e' at position 2"),
        (f"p1 {P}\np2 {A}\n", DNA, "q:1: query 'p1' has 'I' at position 6"),
        (f"name,sequence\np1,{P}\n", DNA, "q:2: query 'p1' has 'I' at position 6"),
        (f"p1,{A}X\n", DNA, "q:1: query 'p1' has 'X' at position 21"),
        (f"p1,\np2,{A}\n", DNA, "q:1: query 'p1' is empty"),
        (TABLE + "\np3,\n", DNA, "q:5: query 'p3' is empty"),
        (f"p1\n{A}\np2\n{B}\n", DNA, "q:1: query 'p1' has 'p' at position 1"),
        ("gca tte\n", DNA, "q:1: query 'gca tte' has 'e' at position 6"),
        (f"p1 {A} ACGTEACGT\n", DNA, "q:1: cannot tell"),
        (f"p1,3'-{A}-5'\n", DNA, "q:1: query 'p1' is written from 3' to 5'"),
        (f"name,sequence (3'-5')\np1,{A}\n", DNA, "q:1: the heading"),
        (f"CAT {A}\n", DNA, "q:1: cannot tell the name from the sequence"),
        ("x GACCT CTGCA\n", DNA, "q:1: cannot tell the name from the sequence"),
        ("CAT,TAG\nACT,GGA\n", DNA, "q:1: columns 1 and 2 could hold either"),
        (TABLE + f"p3,cat,{C}\n", DNA, "q:4: column 3 holds the sequence"),
        (f'p1\t{A}\t"\np2\t{B}\t"\n', DNA, "q:1: a quote opens here"),
        (f"INS,{P}\nALB,{Q}\n", PROTEIN, "q:1: columns 1 and 2 could hold either"),
        (f"INS {P}\n", PROTEIN, "q:1: cannot tell the name from the sequence"),
        (f"{P}\nInsulin\n{Q}\n{Q}\n", PROTEIN, "q:2: 'Insulin' looks like a word"),
        ("alpha,MKT1A\n", PROTEIN, "q:1: query 'alpha' has '1' at position 4"),
        (b"PK\x03\x04\0\0xl/workbook.xml", DNA, "q: this is an Excel workbook"),
        ("", DNA, "q: the file holds no queries"),
        ("name,sequence\n", DNA, "q: the file holds no queries"),
        ("name,forward,reverse,tm,date\n", DNA, "q: the file holds no queries"),
        (TABLE + "Total,,2\n", DNA, "q:4: query 'Total' is empty"),
        ("sequence\n", PROTEIN, "q: the file holds no queries"),
        ("\n", TEXT, "q: the file holds no queries"),
    ],
)
def test_errors_name_the_line_and_the_query(read, text, alphabet, start):
    assert read(text, alphabet)[: len(start)] == start


def test_what_is_left_out_is_announced(read, caplog):
    assert read(f"Our primers,,\nname,sequence,template\np1,{A},{B}\n") == [("p1", A)]
    assert "q:1: skipped 'Our primers'" in caplog.text
    assert "column 'template' is not searched" in caplog.text


def test_a_guess_at_the_code_page_is_announced(read, caplog):
    assert read(f"café,{A}\n".encode("cp1252")) == [("café", A)]
    assert "q is not UTF-8" in caplog.text


@pytest.mark.parametrize("alphabet", [DNA, PROTEIN], ids=["dna", "protein"])
def test_a_table_gives_all_its_sequences_and_no_name_or_is_refused(tmp_path, alphabet):
    rng, path, accepted = random.Random(2), tmp_path / "table", 0
    names = ["p1", "ACTB", "CAT", "cat", "a", "7", "#2", "my gene", "primer", "Tag", "seq", "F"]
    names += ["Primer 1", "GAPDH F", "16S rRNA", "name"]
    headers = [None, None, ["name", "sequence", "note"], ["Gene", "Oligo", "Tm"]]
    letters = "ACGT" if alphabet is DNA else "ACDEFGHIKLMNPQRSTVWY"
    for _ in range(600):
        length = rng.choice([6, 18])
        sequences = ["".join(rng.choices(letters, k=length)) for _ in range(rng.randint(1, 4))]
        rows = [[rng.choice(names), s, rng.choice(["", "60.5", "new", "at"])] for s in sequences]
        rows = [
            row for row in [rng.choice([None, ["Our list"]]), rng.choice(headers), *rows] if row
        ]
        width, delimiter = rng.choice([2, 3]), rng.choice(",;\t ")
        path.write_text("".join(delimiter.join(row[:width]) + "\n" for row in rows))
        try:
            (block,) = read_queries(str(path), alphabet)
        except InputError:
            continue
        assert block.patterns.decode() == sequences, path.read_text()
        accepted += 1
    assert accepted > 400


@pytest.mark.parametrize(
    ("data", "patterns"),
    [
        (b"\xef\xbb\xbf>a, b \r\n\r\n# caf\xe9\nx\ry\x1a", [">a, b ", "# caf\udce9", "x\ry\x1a"]),
        (b"one\rtwo\r", ["one", "two"]),
        ("é\xa0\r\nB\r\n".encode("utf-16"), ["é\xa0", "B"]),
        (b"a\0b\0", ["a\0b\0"]),
    ],
)
def test_text_patterns_keep_their_bytes(read, data, patterns):
    assert read(data, TEXT) == [(pattern, pattern) for pattern in patterns]


@pytest.mark.parametrize("seed", range(45))
def test_tidy_and_untidy_records_in_any_mixture(read, seed):
    rng = random.Random(seed)
    text, expected = "", []
    for number in range(rng.randint(1, 60)):
        written = "".join(rng.choices("ACGT" * 5 + "acgunRy", k=rng.choice([1, 7, 8, 9, 16, 40])))
        name = "q" * rng.randint(0, 17) + str(number) if seed % 3 else written
        end = "\n" if rng.random() < 0.9 else rng.choice([" \n", "\n\n", "\r\n", "\xa0\n"])
        header = name + rng.choice(["", " a > b", "\tx"])
        scores = "".join(rng.choices("@+I", k=len(written)))
        body = written if rng.random() < 0.8 else f"{written[:5]}\n{written[5:]}"
        forms = written + end, f">{header}\n{body}{end}", f"@{header}\n{body}\n+\n{scores}{end}"
        text += forms[seed % 3]
        expected.append((name, written.upper()))
    assert read(text) == expected
    last_line = text.count("\n") + (2 if seed % 3 else 1)
    bad = ("AC!T\n", ">z\nAC!T\n>y\nACGTACGT\n", "@z\nAC!T\n+\nIIII\n")[seed % 3]
    assert read(text + bad).startswith(f"q:{last_line}: query ")


@pytest.mark.parametrize("seed", range(8))
def test_tidy_and_untidy_table_rows_in_any_mixture(read, seed):
    rng = random.Random(seed)
    delimiter = ",;\t|"[seed % 4]
    alphabet, letters, heading = [(DNA, "ACGTacgt", "DNA"), (PROTEIN, P + Q, "SEQ")][seed // 4 % 2]
    header = f"name{delimiter}{heading}\n"
    text, expected = header, []
    untidy = ['"{}"~{}\n', " {} ~ {}\n", "{}~{}~\n", "{}~{}\r\n\n", "{}~5'-{}-3'\n"]
    untidy += ["{}~{}\n# note~ACGT\n", "{}~{}\n" + header]
    for number in range(300):
        name = rng.choice(["q", "my oligo ", "é", "#", "a=b_"]) * (number > 200) + f"p{number}"
        written = "".join(rng.choices(letters, k=rng.choice([12, 40])))
        form = rng.choice(untidy) if number > 200 and rng.random() < 0.1 else "{}~{}\n"
        text += form.replace("~", delimiter).format(name, written)
        expected.append((name, written.upper()))
    assert read(text, alphabet) == expected
    last_line = text.count("\n") + 1
    bad = ("AC!T", "", "SEQUENCE", "Peptide")[seed % 4]
    assert read(f"{text}z{delimiter}{bad}\n", alphabet).startswith(f"q:{last_line}: ")


@pytest.mark.parametrize(("alphabet", "form"), [(DNA, ">q{}\nACGT\n"), (TEXT, "q{}\n")])
def test_a_large_file_comes_in_bounded_blocks(tmp_path, alphabet, form):
    path = tmp_path / "many"
    path.write_text("".join(map(form.format, range(300_000))))
    blocks = list(read_queries(str(path), alphabet))
    assert max(map(len, blocks)) <= 270_000
    assert [name for block in blocks for name in block.names] == [
        b"q%d" % n for n in range(300_000)
    ]


def test_a_small_file_from_standard_input_loads_no_compiler():
    program = (
        "import sys\n"
        "from seqforest.sequences.alphabet import DNA\n"
        "from seqforest.sequences.query_files import read_queries\n"
        "print([block.names.decode() for block in read_queries('-', DNA)], 'numba' in sys.modules)"
    )
    data = gzip.compress(NAMED["fasta"].encode())
    done = subprocess.run([sys.executable, "-c", program], input=data, capture_output=True)
    assert done.stdout == b"[['p1', 'p2']] False\n"


@pytest.mark.parametrize(
    "typed",
    ["gcattc", "5'-gca ttc-3'", "5\u2019\u2013GCA\xa0TTC\u20143\u2032", "5-GCATTC-3", "5'GCATTC3'"],
)
def test_typed_patterns_are_cleaned_and_keep_their_spelling_as_name(typed):
    queries = typed_queries([typed], DNA)
    assert (queries.names.decode(), queries.patterns.decode()) == ([typed], ["GCATTC"])
    assert typed_queries([typed], TEXT).patterns.decode() == [typed]


@pytest.mark.parametrize(
    ("typed", "alphabet", "words"),
    [
        ("MKTLL", DNA, "query 'MKTLL' has 'L' at position 4"),
        ("aß", PROTEIN, "query 'aß' has 'ß' (U+00DF) at position 2"),
        (" ", DNA, "query ' ' is empty"),
        ("", TEXT, "query 2 is empty"),
    ],
)
def test_bad_typed_patterns(typed, alphabet, words):
    with pytest.raises(InvalidQueryError) as caught:
        typed_queries(["ACGT", typed], alphabet)
    assert words in str(caught.value)
