"""Standard output for results, standard error for messages, and the ways in which they fail."""

from __future__ import annotations

import contextlib
import io
import os
import re
import select
import sys

# Characters that a terminal would act on, or that stand for bytes outside UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]")


class PipeClosedError(Exception):
    """The reader of standard output has gone, as head does once it has its lines."""


def write(data: bytes | memoryview) -> None:
    """Write to standard output at once, so that no failure is left for the exit to meet."""
    if sys.stdout is None:
        raise OSError("cannot write the results: standard output is closed.")
    try:
        descriptor = sys.stdout.fileno()
    except io.UnsupportedOperation:
        sys.stdout.buffer.write(data)
        return
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            select.select([], [descriptor], [])
        except (BrokenPipeError, ConnectionResetError):
            raise PipeClosedError from None
        except OSError as error:
            raise OSError(
                f"cannot write the results to standard output: {error.strerror}. "
                "What was written is incomplete."
            ) from None


def _is_terminal() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


def terminal_width() -> int | None:
    """Return the width of standard output, if that is a terminal and knows it."""
    return (os.get_terminal_size(sys.stdout.fileno()).columns or None) if _is_terminal() else None


def wants_colour() -> bool:
    return _is_terminal() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def show(text: str) -> None:
    """Write lines of text to standard output."""
    write(f"{text}\n".encode("utf-8", "surrogateescape"))


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text)


def say(message: str) -> None:
    """Write a line to standard error. A lost message does not fail the command."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            sys.stderr.write(f"{printable(message)}\n")
            sys.stderr.flush()


def warn(message: str) -> None:
    say(f"seqforest: warning: {message}")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def shown_range(low: bytes, high: bytes) -> str:
    ends = (re.sub(rb"[^!-~]", lambda match: b"\\x%02x" % match[0][0], end) for end in (low, high))
    return f"[{', '.join(end.decode() or '...' for end in ends)})"


def readable_size(size_bytes: int) -> str:
    power = min(max(size_bytes.bit_length() - 1, 0) // 10, 4)
    if power == 0:
        return f"{size_bytes} B"
    return f"{size_bytes / 1024**power:.1f} {'KMGT'[power - 1]}iB"
