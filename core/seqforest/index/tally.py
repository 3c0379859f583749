"""The slots of the array in which kernels count what they touch."""

import numpy as np

from seqforest.arrays import I64

PAGE_READS = 0  # visits to a tree page
TEXT_READS = 1  # visits to a place in the packed text
BYTES_READ = 2  # bytes of leaves and text that those visits loaded
BYTES_CHECKED = 3  # bytes checksummed because their block was read for the first time
BYTES_WRITTEN = 4  # bytes of hits spilled to temporary files


def new_tally() -> I64:
    return np.zeros(5, np.int64)
