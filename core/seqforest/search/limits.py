"""The stated limits of a request, and the sizes into which work is cut."""

BATCH_QUERIES = 1 << 14
BATCH_BYTES = 1 << 20
MAX_QUERY_SYMBOLS = 1 << 20
MAX_REQUEST_QUERIES = 1 << 16

# Sized so that a frame or a reply stays well below gRPC's default limit of 4 MiB.
FRAME_HITS = 1 << 17
PAGE_ROWS = 1 << 16
PAGE_PREVIEW_BYTES = 1 << 20
MAX_PREVIEW = 1 << 12
EXTRACT_BYTES = 1 << 20

# A shard sorts this many hits of one query in memory, and spills to disk past that.
SORT_HITS = 1 << 23
# The concrete patterns that the IUPAC codes of one query of longest_prefix may stand for.
MAX_EXPANSIONS = 1 << 12
# A search looks up this many patterns of a query one by one, and plans seeds past that.
DIRECT_EXPANSIONS = 16

# The positions of the small segments that get screens, which take 1 to 2 bytes for each.
SCREENED_POSITIONS = 1 << 25
# A screen is filled with this many positions in the time of a call to look up, and of one probe.
SCREEN_CALL_POSITIONS = 1 << 13
SCREEN_PROBE_POSITIONS = 1 << 5

# An inexact search weighs its plans by this price of a look-up in one segment.
LOOKUP_NANOSECONDS = 400
# A pattern is planned again if its real counts make it this much dearer than was foreseen.
REPLAN_FACTOR = 8
BATCH_NANOSECONDS = 40_000_000
MAX_QUERY_SECONDS = 600
# Between slices a shard looks whether its caller has gone.
SLICE_PROBES = 1 << 14
SLICE_CANDIDATES = 1 << 16
DETAIL_BYTES = 1 << 20
MAX_COUNTS = 1 << 30

# An analysis takes this many symbols at a time, a multiple of 64, and gives blocks of so many rows.
WINDOW_SYMBOLS = 1 << 19
BLOCK_ROWS = 1 << 16
# The blocks that a thread may make ahead of their reader.
PARTS_AHEAD = 16
# It sorts this many rows in memory, and spills to disk past that.
SORT_ROWS = 1 << 19
# Sequences are compared in batches of this many symbols, or one at a time.
COMPARED_SYMBOLS = 1 << 23
# Equal seeds are grown together if they have more occurrences than this.
GROUPED_LEAVES = 16
# The words in a list of motif candidates have this many symbols in all.
MOTIF_SYMBOLS = 1 << 25
# Markers up to this length are sought by looking up every word of the first target.
MARKER_WORD_SYMBOLS = 64
MAX_CHANCE_MATCHES = 10**12
MAX_MOTIF_STEPS = 10**12
MAX_TREE_NODES = 100_000

# A scored search takes models of this many rows at a time, and walks pieces of up to so many nodes.
MODEL_ROWS = 1 << 13
PIECE_NODES = 48
# It weighs a walk against this price of one cell of one lane of a scan.
LANE_NANOSECONDS = 0.1
# It refuses a query that would match at a quarter of the positions, if those are more than this.
MAX_LOOSE_HITS = 1 << 20
