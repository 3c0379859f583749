"""What a caller chooses about a build."""

from __future__ import annotations

from dataclasses import dataclass

from seqforest.results import FOREST


@dataclass(frozen=True, kw_only=True)
class BuildOptions:
    # "dna", "protein" or "text"; detected from the input by default.
    alphabet: str | None = None
    shards: int = 1
    # The peak resident size of the build; taken from the machine or its cgroup by default.
    memory_bytes: int | None = None
    # All available cores by default.
    threads: int | None = None
    circular: bool = False
    # Prefix each record's name with its file's name.
    qualify_names: bool = False
    # Replace an index that is already there.
    force: bool = False
    # The address of a dask.distributed scheduler whose workers sort; threads here by default.
    scheduler: str | None = None
    # "forest", "sttd64", "stdf64", "spine", "hdtree" or "acgt-words".
    structure: str = FOREST
