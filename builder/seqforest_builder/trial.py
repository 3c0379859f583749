"""A tiny build that leaves the kernels of building in the cache. Run it with python -m."""

import tempfile
from pathlib import Path

from seqforest_builder.budget import Tuning
from seqforest_builder.options import BuildOptions
from seqforest_builder.pipeline import tuned_build


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fasta = Path(folder, "trial.fa")
        fasta.write_text(">trial\n" + "ACGTN" + "GATTACA" * 20_000)
        tuned_build([fasta], Path(folder, "index"), BuildOptions(circular=True), None, Tuning())


if __name__ == "__main__":
    main()
