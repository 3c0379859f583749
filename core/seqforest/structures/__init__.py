"""The structures of four papers, as alternatives to the forest. See docs/structures.md."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from seqforest.structures.hdtree.dictionary import Dictionary
    from seqforest.structures.spine.online import Link, Rib, Spine
    from seqforest.structures.sttd.suffix_tree import SuffixTree, TreeNode
else:
    # Every search imports this package, and few need any of these.
    _MODULES = {
        "Dictionary": "hdtree.dictionary",
        **dict.fromkeys(("Link", "Rib", "Spine"), "spine.online"),
        **dict.fromkeys(("SuffixTree", "TreeNode"), "sttd.suffix_tree"),
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


__all__ = ["Dictionary", "Link", "Rib", "Spine", "SuffixTree", "TreeNode"]
