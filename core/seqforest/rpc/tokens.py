"""Bearer tokens and their roles. No message here quotes a token, or a word that might be one."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

from seqforest.errors import AuthenticationError
from seqforest.rpc.watched import File, Watched, read_file

HEADER = "authorization"
VARIABLES = {"read": "SEQFOREST_READ_TOKENS", "write": "SEQFOREST_WRITE_TOKENS"}
MIN_LENGTH = 16
_TOKEN = re.compile(r"""(?:(?!["',])[!-~])+""")
_ALLOWED = "A token is one word of printable ASCII, without quotes or commas."


class Holder(NamedTuple):
    name: str
    may_write: bool


def _refuse(place: str, problem: str) -> NoReturn:
    raise AuthenticationError(f"{place}: {problem}")


def _lines(path: File) -> Iterator[tuple[str, list[str]]]:
    """Yield the place and the words of each line that says something."""
    # A token is easily given where the name of its file belongs.
    is_named = os.path.lexists(path) or os.path.isdir(os.path.dirname(path))
    data = read_file(path, "tokens", None if is_named else "the token file")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if words := re.sub(r"(?:^|\s)#.*", "", line).split():
            yield f"{path}:{number}", words


def clean_token(text: str, place: str) -> str:
    if not _TOKEN.fullmatch(token := text.strip()):
        _refuse(place, f"this is not a token. {_ALLOWED}")
    return token


def read_token(path: File) -> str:
    """Return the token of a client's file."""
    lines = list(_lines(path))
    if not lines:
        _refuse(str(path), "the file is empty. Put the token in it.")
    place, words = lines[:2][-1]
    if len(lines) > 1 or len(words) > 1:
        _refuse(place, "a client's file holds one token and nothing else, not even its role.")
    return clean_token(words[0], place)


def _listed(path: File) -> list[tuple[str, str, Holder]]:
    entries = []
    for place, (role, *rest) in _lines(path):
        if (role := role.lower()) not in VARIABLES or not rest:
            _refuse(place, "expected ROLE TOKEN [NAME], where ROLE is read or write.")
        name = " ".join(rest[1:]) or f"{role}-{place.rpartition(':')[2]}"
        if not name.isprintable():
            _refuse(place, "the name has a control character. Remove it.")
        entries.append((place, rest[0], Holder(name, role == "write")))
    return entries


class Tokens:
    """Those of a file, which may change, and those of SEQFOREST_READ_TOKENS and the like."""

    def __init__(self, path: File | None = None, variables: Mapping[str, str] | None = None):
        self._key, self._has_loaded = os.urandom(32), False
        self._holders = Watched(
            [] if path is None else [path], lambda: self._load(path, variables or {})
        )

    def _digest(self, token: str) -> bytes:
        return hashlib.blake2s(token.encode("utf-8", "replace"), key=self._key).digest()

    def _load(self, path: File | None, variables: Mapping[str, str]) -> dict[bytes, Holder]:
        entries = [] if path is None else _listed(path)
        # At the start an empty file is a mistake. Later, it revokes the last token.
        if path is not None and not entries and not self._has_loaded:
            _refuse(f"{path}:1", "there are no tokens. Add a line ROLE TOKEN [NAME] for each.")
        self._has_loaded = True
        for role, variable in VARIABLES.items():
            for number, token in enumerate(
                variables.get(variable, "").replace(",", " ").split(), 1
            ):
                holder = Holder(f"{role}-variable-{number}", role == "write")
                entries.append((f"{variable}, token {number}", token, holder))
        places: dict[str, str] = {}
        for place, token, _ in entries:
            if len(clean_token(token, place)) < MIN_LENGTH:
                _refuse(
                    place,
                    f"the token has fewer than {MIN_LENGTH} characters. Make one with: "
                    "openssl rand -hex 32",
                )
            if places.setdefault(token, place) != place:
                _refuse(place, f"the token is also at {places[token]}. List each token once.")
        for place, _, holder in entries:
            if not places.keys().isdisjoint(holder.name.split()):
                _refuse(place, "the name, which is logged, is a token. Choose another name.")
        return {self._digest(token): holder for _, token, holder in entries}

    def holder(self, token: str) -> Holder | None:
        # Only digests under a secret key are compared, so the time taken says nothing of a token.
        return self._holders.recent().get(self._digest(token))
