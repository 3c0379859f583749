"""The stated limits of a request, and the sizes into which work is cut."""

BATCH_QUERIES = 1 << 14
BATCH_BYTES = 1 << 20
MAX_QUERY_SYMBOLS = 1 << 20

# Sized so that a frame or a reply stays well below gRPC's default limit of 4 MiB.
FRAME_HITS = 1 << 17
PAGE_ROWS = 1 << 16
PAGE_PREVIEW_BYTES = 1 << 20
MAX_PREVIEW = 1 << 12
EXTRACT_BYTES = 1 << 20

# A shard sorts this many hits of one query in memory, and spills to disk past that.
SORT_HITS = 1 << 23
# The concrete patterns that the IUPAC codes of one query may stand for.
MAX_EXPANSIONS = 1 << 12
