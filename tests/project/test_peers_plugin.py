"""A missing peer skips a test on a workstation and fails it in CI."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import peers

IN_A_TEST = "import peers\ndef test_it():\n    peers.require('no-such-peer')\n"
AT_IMPORT = "import pytest\npytest.importorskip('no_such_peer')\n"


@pytest.mark.parametrize(
    ("source", "ci", "outcome"),
    [(IN_A_TEST, "", "1 skipped"), (IN_A_TEST, "true", "1 failed"), (AT_IMPORT, "true", "1 error")],
    ids=["workstation", "ci", "ci-whole-module"],
)
def test_outcome_of_a_missing_peer(tmp_path, source, ci, outcome):
    (tmp_path / "test_it.py").write_text(source)
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "peers", "-ra"],
        cwd=tmp_path,
        env={
            **os.environ,
            "CI": ci,
            "PYTHONPATH": str(Path(peers.__file__).parent),
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        },
        capture_output=True,
        text=True,
    )
    assert outcome in run.stdout.splitlines()[-1]
    assert "such-peer" in run.stdout.replace("_", "-")
    assert (run.returncode == 0) == (ci != "true")
