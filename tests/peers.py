"""A pytest plugin for tests that need Debian's programs or data.

Such a test skips where they are missing. Under CI=true every skip is a failure, whatever its
cause, so that a missing install step cannot hide a test.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DEBIAN_DOCS = Path("/usr/share/doc")


def require(program: str) -> str:
    """Return the program's path, or skip the test."""
    path = shutil.which(program)
    if path is None:
        pytest.skip(f"needs {program} on PATH; .ci/tools installs it")
    return path


def require_data(package: str, relative_path: str) -> Path:
    """Return a file that a Debian package installs under /usr/share/doc, or skip the test."""
    path = DEBIAN_DOCS / relative_path
    if not path.is_file():
        pytest.skip(f"needs {path} from Debian's {package}")
    return path


def run(*arguments):
    """Return the output of a program, which must succeed."""
    process = subprocess.run(list(map(str, arguments)), capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return process.stdout


def seqforest(*arguments):
    return run(sys.executable, "-m", "seqforest_cli", *arguments)


def _fail_skip_in_ci(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"no test may skip under CI=true. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))
