"""Seeded queries that nearly occur in a collection, and options to search for them with."""

from naive import COMPLEMENT, IUPAC, MATCHABLE

LENGTHS = [1, 2, 3, 5, 8, 12, 15, 20, 23, 31, 32, 33, 50, 63, 64, 65, 100, 129, 200, 330]


def mutated(rng, letters, errors, choices, *, indels):
    """Return the letters after that many changes, often at an end or side by side."""
    letters, at = bytearray(letters), 0
    for _ in range(errors):
        last = len(letters) - 1
        at = rng.choice([0, last, min(at + 1, last), *(rng.randint(0, last) for _ in range(5))])
        kind = rng.choice("XID") if indels else "X"
        if kind == "D" and last:
            del letters[at]
        elif kind == "I":
            letters.insert(at + rng.randint(0, 1), rng.choice(choices))
        else:
            letters[at] = rng.choice([other for other in choices if other != letters[at]])
    return bytes(letters)


def reverse_complement(bases):
    return bases[::-1].translate(COMPLEMENT)


def random_options(rng, alphabet, kind):
    """Return options with errors of that kind, "mismatches" or "edits"."""
    options = {kind: rng.choice([0, 1, 1, 2, 2, 3, 3, 4, 5, 8, 25 if kind == "mismatches" else 12])}
    if rng.random() < 0.3:
        options["exact_end"] = rng.choice([1, 2, 5, 12, 40])
    if rng.random() < 0.2:
        options["best"] = True
    if alphabet == "dna":
        options["strand"] = rng.choice(["both", "both", "forward", "reverse"])
        if rng.random() < 0.35:
            options["pam"] = rng.choice(["NGG", "TTTV", "A", "N", "ww", "NNNRRT"])
            options["pam_side"] = rng.choice([3, 5])
    if alphabet == "protein":
        flags = ("x_wildcard", "i_equals_l", "tryptic")
        options |= {flag: True for flag in flags if rng.random() < 0.4}
    return options


def random_query(rng, naive, options):
    """Return a changed piece of a record. It may cross a gap, the record's end or its origin."""
    letters, errors = (
        MATCHABLE[naive.alphabet],
        options.get("mismatches") or options.get("edits", 0),
    )
    joined = b"".join(record + record[:30] for record in naive.records.values())
    joined = bytes(letter for letter in joined if letter in letters) or letters
    # The shortest query that the guards let through, and one of four symbols for each error.
    edge = 2 * errors + 1 if options.get("edits") else 4 * errors // 3 + 1
    length = max(edge, rng.choice([edge, 4 * errors, *rng.sample(LENGTHS, 8)]))
    start = rng.randrange(len(joined))
    piece = joined[start : start + length]
    if rng.random() < 0.15:
        record = rng.choice(list(naive.records.values()))
        turn = rng.choice([0, rng.randint(0, len(record))])
        whole = bytes(letter for letter in record[turn:] + record[:turn] if letter in letters)
        piece = rng.choice([whole[:length], whole[-length:]]) or piece
    elif options.get("tryptic") and rng.random() < 0.7:
        cuts = [at + 1 for at, letter in enumerate(joined) if letter in b"KR*"]
        first = rng.randrange(len(cuts) or 1)
        last = min(first + rng.randint(1, 12), len(cuts) - 1)
        piece = joined[cuts[first] : cuts[last]] if last > first else piece
    if naive.alphabet == "dna" and rng.random() < 0.5:
        piece = reverse_complement(piece)
    changes = rng.choice([0, rng.randint(0, errors), errors, errors, errors + 1])
    choices = sorted({*letters[:2], *piece}) if naive.alphabet != "dna" else letters
    query = mutated(rng, piece, changes, choices, indels=bool(options.get("edits")))
    return _blurred(rng, query, naive.alphabet) if rng.random() < 0.35 else query


def _blurred(rng, query, alphabet):
    """Put in IUPAC codes or X, which mostly stand for the letter that they replace."""
    if alphabet == "text":
        return query
    share, wildcard = rng.choice([0.05, 0.2, 0.6]), b"N" if alphabet == "dna" else b"X"
    blurred = bytearray(query)
    for at, letter in enumerate(query):
        if rng.random() < share:
            if alphabet == "dna":
                codes = [code for code in IUPAC if letter in IUPAC[code] or rng.random() < 0.05]
            else:
                codes = b"XIL" if letter in b"IL" else b"X"
            blurred[at] = rng.choice(codes)
    before, after = (wildcard * rng.choice([0, 0, 0, 1, 9]) for _ in range(2))
    return rng.choice([bytes.upper, bytes.lower])(before + bytes(blurred) + after)
