"""The project's log on standard error, as text or as JSON lines."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterator

from seqforest_cli.console import say


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {key}={value}" for key, value in getattr(record, "fields", {}).items())
        return f"seqforest: {record.message}{fields}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        import json

        second = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
        line = {
            "time": f"{second}.{int(record.msecs):03d}Z",
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


@contextlib.contextmanager
def log_to_stderr(form: str | None) -> Iterator[None]:
    """Show the project's log messages from INFO up. Only a server chooses a form."""
    logger, handler = logging.getLogger("seqforest"), _Handler()
    handler.setFormatter(_Json() if form == "json" else _Text())
    if form is not None:
        from seqforest.rpc.journal import mark_with_request

        handler.addFilter(mark_with_request)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
