"""One attempt at a job, in a process of its own, and the service's handle on that process."""

from __future__ import annotations

import contextlib
import fcntl
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import TypeAlias

from seqforest.errors import BuildError, SeqforestError
from seqforest.jobs import Progress
from seqforest.results import IndexInfo
from seqforest_builder.options import BuildOptions
from seqforest_builder.pipeline import build
from seqforest_builder.service.publication import pending_index_ids

# How long a build may take to tidy up before it is killed.
_GRACE_SECONDS = 1.0
_COMMAND = f"from {__name__} import main; main()"

logger = logging.getLogger("seqforest.builder.child")


@dataclass(frozen=True)
class Work:
    inputs: list[str]
    output: str
    options: BuildOptions


@dataclass(frozen=True)
class Publishing:
    """The child publishes only once the service has stored this and answered."""

    index_ids: tuple[str, ...]


# A str is a warning. An IndexInfo or an error is the last report.
Report: TypeAlias = Progress | Publishing | str | IndexInfo | SeqforestError


class Child:
    def __init__(self, process: subprocess.Popen[bytes], line: Connection) -> None:
        self._process, self._line = process, line
        self.pid = process.pid

    def receive(self, timeout_seconds: float) -> Report | None:
        """Return the next report, if one comes in time. Raise EOFError if the process is gone."""
        try:
            return self._line.recv() if self._line.poll(timeout_seconds) else None
        except OSError:
            raise EOFError from None

    def send(self, message: Work | None) -> None:
        # A death shows at the next receive.
        with contextlib.suppress(OSError):
            self._line.send(message)

    def stop(self, *, interrupt: bool) -> str:
        """Make sure that the process has ended, and say how it did."""
        if interrupt:
            self._process.terminate()
        try:
            self._process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
        status = self._process.wait()
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


@contextlib.contextmanager
def sole_turn(state: Path) -> Iterator[int]:
    """Wait out any child of a killed service. A child inherits the lock, and holds it for life."""
    with open(state / "build.lock", "wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock.fileno()


@contextlib.contextmanager
def spawn(work: Work, turn: int) -> Iterator[Child]:
    ours, theirs = Pipe()
    with ours:
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMAND, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), turn],
                # Ctrl-C reaches only the service.
                start_new_session=True,
            )
        child = Child(process, ours)
        try:
            child.send(work)
            yield child
        finally:
            child.stop(interrupt=True)


class _Reporter(logging.Handler):
    """The child's end of the line."""

    def __init__(self, line: Connection, output: str) -> None:
        super().__init__(logging.WARNING)
        self._line, self._output = line, output
        self._sending = threading.Lock()
        self._may_publish = threading.Event()

    def follow(self) -> None:
        try:
            while True:
                self._line.recv()
                self._may_publish.set()
        finally:
            # The operating system closes the other end however the service dies.
            os._exit(1)

    def send(self, report: Report) -> None:
        with self._sending:
            try:
                self._line.send(report)
            except OSError:
                os._exit(1)

    def emit(self, record: logging.LogRecord) -> None:
        if record.name in ("seqforest.jit", logger.name):
            # These concern the operator, not the caller.
            print(f"seqforest: {self.format(record)}", file=sys.stderr)
        else:
            self.send(record.getMessage())

    def observe(self, progress: Progress) -> None:
        self.send(progress)
        if progress.phase == "publish" and not self._may_publish.is_set():
            self.send(Publishing(pending_index_ids(self._output)))
            self._may_publish.wait()


def _attempt(work: Work, reporter: _Reporter) -> IndexInfo | SeqforestError:
    try:
        return build(work.inputs, work.output, work.options, reporter.observe)
    except SeqforestError as error:
        return error
    except MemoryError:
        return BuildError("the builder ran out of memory. Submit the job with a smaller budget.")
    except Exception as error:
        logger.exception("the build failed")
        return SeqforestError(
            f"the build failed with {type(error).__name__}. The builder's log has the details."
        )


def main() -> None:
    line = Connection(int(sys.argv[1]))
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        work: Work = line.recv()
        reporter = _Reporter(line, work.output)
        logging.getLogger("seqforest").addHandler(reporter)
        threading.Thread(target=reporter.follow, name="service", daemon=True).start()
        # Unwinding removes the build's temporary files and releases its output.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        reporter.send(_attempt(work, reporter))
        os._exit(0)
    os._exit(1)
