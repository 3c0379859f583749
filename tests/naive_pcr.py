"""A plainly correct twin of PCR. It shares no code with the product."""

from naive import COMPLEMENT, IUPAC


def reverse_complement(bases):
    return bases.translate(COMPLEMENT)[::-1]


def mismatches_of(primer, bases, exact_end):
    """Count the differences between a primer and as many bases; None if it cannot bind there."""
    wrong = [i for i, base in enumerate(bases) if base not in IUPAC[primer[i]]]
    if bases.strip(b"ACGT") or (wrong and wrong[-1] >= len(primer) - exact_end):
        return None
    return len(wrong)


def _sites(primer, text, on_reverse_strand, mismatches, exact_end):
    """Return (start, end, mismatches) of each site."""
    sites = []
    for start in range(len(text) - len(primer) + 1):
        bases = text[start : start + len(primer)]
        read = reverse_complement(bases) if on_reverse_strand else bases
        count = mismatches_of(primer.upper(), read, exact_end)
        if count is not None and count <= mismatches:
            sites.append((start, start + len(primer), count))
    return sites


def naive_products(
    records, circular, forward, reverse, mismatches=0, exact_end=0, min_length=0, max_length=5000
):
    """Return (name, start, end, strand, both primers' mismatches, bases) in the order of rows."""
    rows = []
    for name, letters in records.items():
        text, found = letters * 2 if circular else letters, []
        for strand, left, right in (("+", forward, reverse), ("-", reverse, forward)):
            rights = _sites(right, text, True, mismatches, exact_end)
            for start, _, left_count in _sites(left, text, False, mismatches, exact_end):
                for _, end, right_count in rights:
                    shortest = max(min_length, len(left), len(right))
                    fits = shortest <= end - start <= min(max_length, len(letters))
                    if not fits or start >= len(letters) or text[start:end].strip(b"ACGT"):
                        continue
                    if strand == "+":
                        rest = left_count, right_count, text[start:end]
                    else:
                        rest = right_count, left_count, reverse_complement(text[start:end])
                    found.append((name, start, end, strand, *rest))
        rows += sorted(found, key=lambda row: (row[1], row[3], row[2]))
    return rows
