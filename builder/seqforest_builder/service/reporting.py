"""Getting a write's warnings and progress to its caller."""

from __future__ import annotations

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import asdict
from typing import TypeAlias

from seqforest.errors import SeqforestError
from seqforest.jobs import Observer, Progress
from seqforest.rpc.updates import write_update
from seqforest.search.call import Call
from seqforest.updates import Update
from seqforest.v1 import admin_pb2 as pb
from seqforest.v1.build_pb2 import PhaseProgress

MAX_WARNINGS = 100
_MAX_MESSAGE_CHARACTERS = 4000
_PROGRESS_SECONDS = 0.1

Write: TypeAlias = Callable[[Observer], Update]

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def sendable(message: str) -> str:
    if len(message) > _MAX_MESSAGE_CHARACTERS:
        half = _MAX_MESSAGE_CHARACTERS // 2
        message = f"{message[:half]}...{message[-half:]}"
    return message.encode("utf-8", "backslashreplace").decode()


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The compiler's warnings concern the operator, not the caller.
        if (listener := _listener.get()) and record.name != "seqforest.jit":
            listener(sendable(record.getMessage()))


@contextlib.contextmanager
def relayed_warnings() -> Iterator[None]:
    """Let the functions below hear what is logged."""
    logger, relay = logging.getLogger("seqforest"), _Relay(logging.WARNING)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)


def _run(write: Write, observer: Observer, warn: Callable[[str], None]) -> pb.Update:
    heard: set[str] = set()

    def hear(warning: str) -> None:
        if warning not in heard and len(heard) < MAX_WARNINGS:
            heard.add(warning)
            warn(warning)

    token = _listener.set(hear)
    try:
        return write_update(write(observer))
    finally:
        _listener.reset(token)


def outcome(write: Write, call: Call) -> tuple[pb.Update, list[str]]:
    """Run a write, and return its warnings too. If it fails, they are the error's notes."""
    warnings: list[str] = []
    try:
        return _run(write, lambda _: call.check(), warnings.append), warnings
    except SeqforestError as error:
        for warning in warnings:
            error.add_note(warning)
        raise


def reports(write: Write, call: Call) -> Iterator[pb.WriteReport]:
    """Run a write on a thread of its own, so that a slow caller does not hold it up."""
    waiting: queue.SimpleQueue[pb.WriteReport | BaseException] = queue.SimpleQueue()
    due = 0.0

    def observe(progress: Progress) -> None:
        nonlocal due
        call.check()
        if progress.done in (0, progress.total) or time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_SECONDS
            waiting.put(pb.WriteReport(progress=PhaseProgress(**asdict(progress))))

    def work() -> None:
        try:
            update = _run(write, observe, lambda text: waiting.put(pb.WriteReport(warning=text)))
            waiting.put(pb.WriteReport(update=update))
        except BaseException as error:
            waiting.put(error)

    worker = threading.Thread(target=work, name="write")
    worker.start()
    try:
        while True:
            if isinstance(report := waiting.get(), BaseException):
                raise report
            yield report
            if report.HasField("update"):
                return
    finally:
        worker.join()
