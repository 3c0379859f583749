"""The two layouts, as structures."""

from functools import partial

from seqforest.search.analysis.branching import BRANCHES
from seqforest.structures.protocol import Structure
from seqforest.structures.sttd.branches import run_branches
from seqforest.structures.sttd.building import build
from seqforest.structures.sttd.reader import TreeReader

STRUCTURES = {
    name: Structure(
        partial(build, is_depth_first=is_depth_first),
        partial(TreeReader, is_depth_first=is_depth_first),
        {BRANCHES: run_branches},
    )
    for name, is_depth_first in (("sttd64", False), ("stdf64", True))
}
