"""Write the Python stubs of the protos to core/seqforest/v1, or check that they are current."""

from __future__ import annotations

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

PROTOS = Path(__file__).resolve().parent
PACKAGE = Path("seqforest", "v1")
STUBS = PROTOS.parent / "core" / PACKAGE
INIT = b'"""Generated from protos/seqforest/v1 by protos/generate.py. Do not edit."""\n'


def read_modules(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("*.py*")}


def generate() -> dict[str, bytes]:
    plugins = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as output:
        command = [
            *(sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={PROTOS}"),
            f"--plugin=protoc-gen-mypy={plugins / 'protoc-gen-mypy'}",
            f"--plugin=protoc-gen-mypy_grpc={plugins / 'protoc-gen-mypy_grpc'}",
            f"--python_out={output}",
            f"--grpc_python_out={output}",
            f"--mypy_out=quiet:{output}",
            f"--mypy_grpc_out=quiet:{output}",
            *sorted(map(str, (PROTOS / PACKAGE).glob("*.proto"))),
        ]
        subprocess.run(command, check=True)
        return {"__init__.py": INIT, **read_modules(output / PACKAGE)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if stale")
    check = parser.parse_args().check
    wanted, found = generate(), read_modules(STUBS)
    stale = sorted(name for name in wanted | found if wanted.get(name) != found.get(name))
    if check and stale:
        sys.exit(f"stale stubs in {STUBS}: {', '.join(stale)}. Run python protos/generate.py.")
    for name in stale:
        if name in wanted:
            (STUBS / name).write_bytes(wanted[name])
        else:
            (STUBS / name).unlink()


if __name__ == "__main__":
    main()
