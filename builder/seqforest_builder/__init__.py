"""Build a suffix forest: ingest, plan, sort partitions, publish."""

from seqforest_builder.options import BuildOptions
from seqforest_builder.pipeline import build
from seqforest_builder.progress import Progress

__all__ = ["BuildOptions", "Progress", "build"]
