"""Pairs of fields, x and x_bytes, that carry a string which may not be UTF-8."""

from __future__ import annotations

from typing import Any


def text_fields(field: str, value: str | bytes) -> dict[str, Any]:
    """Return the keyword arguments that set the pair. A str may hold surrogate escapes."""
    raw = value.encode("utf-8", "surrogateescape") if isinstance(value, str) else value
    try:
        return {field: raw.decode()}
    except UnicodeDecodeError:
        # With one byte for each that is replaced, the pair takes at most twice the length.
        readable = raw.decode("utf-8", "replace").replace("\ufffd", "?")
        return {field: readable, f"{field}_bytes": raw}


def read_text(text: str, raw: bytes) -> str:
    return raw.decode("utf-8", "surrogateescape") if raw else text
