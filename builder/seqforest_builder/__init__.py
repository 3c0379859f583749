"""Build a suffix forest, and update it."""

from seqforest_builder.options import BuildOptions
from seqforest_builder.pipeline import build
from seqforest_builder.progress import Progress
from seqforest_builder.updating.writer import IndexWriter

__all__ = ["BuildOptions", "IndexWriter", "Progress", "build"]
