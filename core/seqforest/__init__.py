"""Search DNA, protein and text collections larger than RAM."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING

from seqforest.credentials import Credentials
from seqforest.errors import (
    AuthenticationError,
    BuildError,
    CancelledError,
    DamagedIndexError,
    DeadlineError,
    IncompatibleError,
    InputError,
    InvalidQueryError,
    LimitError,
    NotFoundError,
    OverloadedError,
    PermissionDeniedError,
    SeqforestError,
    UnavailableError,
)
from seqforest.findings import Findings
from seqforest.results import (
    Hit,
    Hits,
    IndexInfo,
    MissingRange,
    Product,
    Products,
    RangePage,
    Record,
    ShardInfo,
)
from seqforest.searcher import Searcher
from seqforest.sequences.queries import PrimerPairs, Queries
from seqforest.trace import Cost, Trace
from seqforest.updates import Generation, Update, Updater

if TYPE_CHECKING:
    from seqforest.sequences.substitution import SubstitutionMatrix
    from seqforest.sequences.weight_matrices import WeightMatrix, read_weight_matrices
else:
    # Their readers would add to the start-up of every command.
    _LATE = {
        "SubstitutionMatrix": "substitution",
        "WeightMatrix": "weight_matrices",
        "read_weight_matrices": "weight_matrices",
    }

    def __getattr__(name: str) -> object:
        if name not in _LATE:
            raise AttributeError(f"module 'seqforest' has no attribute {name!r}")
        return getattr(importlib.import_module(f"seqforest.sequences.{_LATE[name]}"), name)


__all__ = [
    "AuthenticationError",
    "BuildError",
    "CancelledError",
    "Cost",
    "Credentials",
    "DamagedIndexError",
    "DeadlineError",
    "Findings",
    "Generation",
    "Hit",
    "Hits",
    "IncompatibleError",
    "IndexInfo",
    "InputError",
    "InvalidQueryError",
    "LimitError",
    "MissingRange",
    "NotFoundError",
    "OverloadedError",
    "PermissionDeniedError",
    "PrimerPairs",
    "Product",
    "Products",
    "Queries",
    "RangePage",
    "Record",
    "Searcher",
    "SeqforestError",
    "ShardInfo",
    "SubstitutionMatrix",
    "Trace",
    "UnavailableError",
    "Update",
    "Updater",
    "WeightMatrix",
    "open",
    "read_weight_matrices",
]


def open(
    target: str | os.PathLike[str],
    *,
    threads: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    generation: int | None = None,
    credentials: Credentials | None = None,
) -> Searcher:
    """Open an index folder in this process, or connect to the router at grpc://HOST:PORT.

    An index at an fsspec URL is fetched into the cache folder, as queries come to need it.
    A router answers from the latest generation, and a folder from the one that was the latest
    when it was opened, unless generation names another that is still kept.
    """
    # Imported late: a client must not load numba, nor a local search gRPC.
    if isinstance(target, str) and target.startswith(("grpc://", "grpcs://")):
        from seqforest.client import Client

        return Client(target, credentials=credentials, generation=generation)
    from seqforest.local import LocalIndex

    return LocalIndex(target, threads=threads, cache=cache, generation=generation)
