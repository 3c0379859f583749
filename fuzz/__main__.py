"""Fuzz the readers with atheris, one after another: python -m fuzz queries --seconds 60"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
# Kernels check no bounds. The readers' few can run as Python, which also shows their coverage.
_ENVIRONMENTS = {
    "sequences": {"NUMBA_DISABLE_JIT": "1"},
    "queries": {"NUMBA_DISABLE_JIT": "1"},
    "manifests": {"NUMBA_BOUNDSCHECK": "1"},
}
_LIMITS = ("-max_len=8192", "-timeout=20", "-rss_limit_mb=2048")


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m fuzz",
        description="A finding is a broken invariant, an exception other than SeqforestError, "
        "20 seconds on one input, or 2 GiB of memory. Its input is saved; the exit status is 1.",
    )
    parser.add_argument(
        "targets", nargs="*", metavar="TARGET", help=f"{', '.join(_ENVIRONMENTS)}; all by default"
    )
    parser.add_argument("--seconds", type=int, default=180, help="for each target (default 180)")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input instead")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(_ENVIRONMENTS):
        parser.error(f"no target is named {min(unknown)!r}.")
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1.")
    failed = []
    for name in arguments.targets or _ENVIRONMENTS:
        folder = _ROOT / ".cache" / "fuzz" / name
        (folder / "corpus").mkdir(parents=True, exist_ok=True)
        inputs = arguments.replay.resolve() if arguments.replay else folder / "corpus"
        options = f"-max_total_time={arguments.seconds}", f"-artifact_prefix={folder}/", *_LIMITS
        command = [sys.executable, "-m", "fuzz.driver", name, str(inputs), *options]
        if subprocess.call(command, cwd=_ROOT, env=os.environ | _ENVIRONMENTS[name]):
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
