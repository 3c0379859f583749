"""Drawings of a walk down the suffix tree: for the terminal, and for Graphviz."""

from __future__ import annotations

import re
from collections.abc import Iterator

from seqforest.findings import Findings


def _nodes(found: Findings) -> Iterator[tuple[int, str, str]]:
    """Yield each node's parent, the label of its edge, and its figures."""
    path: list[int] = []
    levels, depths, leaves = (found[name].tolist() for name in ("level", "depth", "leaves"))
    for node, (level, index) in enumerate(zip(levels, found["label"].index.tolist(), strict=True)):
        path[level:] = [node]
        parent, label = path[-2] if level else -1, found["label"].table[index]
        shown = re.sub(rb"[^ -\[\]-~]", lambda match: b"\\x%02x" % match[0][0], label).decode()
        shown += "..." * (len(label) < depths[node] - (depths[parent] if level else 0))
        count = f"{leaves[node]:,} {'leaf' if leaves[node] == 1 else 'leaves'}"
        yield parent, shown, f"depth {depths[node]:,}, {count}"


def drawing(found: Findings) -> Iterator[str]:
    nodes = list(_nodes(found))
    last_child = {parent: node for node, (parent, _, _) in enumerate(nodes)}
    indents = {0: ""}
    for node, (parent, label, figures) in enumerate(nodes):
        if parent < 0:
            yield f"{label or '(root)'}  ({figures})"
            continue
        is_last = last_child[parent] == node
        indents[node] = indents[parent] + ("   " if is_last else "│  ")
        yield f"{indents[parent]}{'└─' if is_last else '├─'} {label}  ({figures})"


def dot(found: Findings) -> Iterator[str]:
    def quoted(text: str) -> str:
        return '"' + re.sub(r'["\\]', r"\\\g<0>", text).replace("&", "&amp;") + '"'

    yield "digraph suffix_tree {"
    yield "  rankdir=LR; ordering=out; node [shape=box];"
    for node, (parent, label, figures) in enumerate(_nodes(found)):
        title = f"{label}: {figures}" if parent < 0 and label else figures
        yield f"  n{node} [label={quoted(title)}];"
        if parent >= 0:
            yield f"  n{parent} -> n{node} [label={quoted(label)}];"
    yield "}"
