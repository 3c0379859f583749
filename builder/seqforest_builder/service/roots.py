"""Confining the paths and URLs that callers name to the server's roots."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from seqforest.errors import BuildError, InputError
from seqforest.index.manifest import MANIFEST, SEGMENTS, WORK

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://")
_LOCAL_URL = re.compile(r"\A(?:file|local)://(?=/)")
# "::" chains fsspec URLs.
_NEVER = re.compile(r"[\0-\x1f]|::")
# What some store would take for an escape, a pattern, a query or a separator.
_NEVER_IN_URL = re.compile(r"[%*?\[#\\]")
_MAX_NAME_BYTES = 2048


@dataclass(frozen=True)
class _Root:
    # Without a last slash. A folder is absolute, and free of links.
    place: str
    # As the operator wrote it, which may lead through a link.
    alias: str

    @staticmethod
    def of(text: str) -> _Root:
        text = _LOCAL_URL.sub("", text)
        if _NEVER.search(text) or (_URL.match(text) and not _URL.sub("", text).strip("/")):
            raise BuildError(f"{text}: a root must be a folder, or one URL that names a bucket.")
        if _URL.match(text):
            return _Root(text.rstrip("/"), text.rstrip("/"))
        if not os.path.isdir(text):
            raise BuildError(f"{text}: no such folder. A root must exist.")
        return _Root(os.path.realpath(text).rstrip("/"), os.path.abspath(text).rstrip("/"))

    @property
    def is_url(self) -> bool:
        return bool(_URL.match(self.place))

    def parts_of(self, name: str) -> list[str] | None:
        """Return the steps from here to name, judging by its text alone, or None if it is out."""
        if name.startswith("/") or _URL.match(name):
            prefixes = (f"{each}/" for each in (self.place, self.alias))
            if (prefix := next(filter(name.startswith, prefixes), None)) is None:
                return None
            name = name.removeprefix(prefix)
        parts = [part for part in name.split("/") if part not in ("", ".")]
        if not parts or ".." in parts or (self.is_url and _NEVER_IN_URL.search(name)):
            return None
        return parts


class Roots:
    """Turns a caller's name into a place. Nothing is asked about a place outside the roots."""

    def __init__(self, inputs: Sequence[str], output: str | None, state: Path | None) -> None:
        # Folders come first: a relative name is looked for in each, and a URL is taken on trust.
        self._inputs = sorted(map(_Root.of, inputs), key=lambda root: root.is_url)
        # It holds other callers' uploads, so it is out of bounds even under a root.
        self._state = state and state.resolve()
        self._outputs = [] if output is None else [self._output_root(output)]

    def _output_root(self, output: str) -> _Root:
        if not _URL.match(folder := _LOCAL_URL.sub("", output)) and not _NEVER.search(folder):
            os.makedirs(folder, exist_ok=True)
        root = _Root.of(output)
        if root.is_url and not output.startswith("s3://"):
            raise BuildError("the output root must be a folder or s3://BUCKET/PREFIX.")
        if not root.is_url and self._is_state(Path(root.place)):
            raise BuildError(
                f"the output root lies in the state folder, {self._state}. "
                "Name two separate folders."
            )
        return root

    def _is_state(self, path: Path) -> bool:
        return self._state is not None and path.is_relative_to(self._state)

    def input(self, name: str) -> str:
        refusal = InputError(
            f"{name!r} is not under an input root of the builder. Name a file under one, "
            "without '..' or a link that leads out, or upload the file."
        )
        missing = False
        for root, parts in _candidates(name, self._inputs):
            place = "/".join((root.place, *parts))
            if root.is_url:
                return place
            if not self._stays_within(root, parts, self._inputs):
                raise refusal
            if os.path.isfile(place):
                return place
            if os.path.exists(place):
                raise InputError(f"{name}: this is not a plain file. Name each file to be read.")
            missing = True
        if missing:
            raise InputError(f"{name}: no such file on the builder. Check the path.")
        raise refusal

    def output(self, name: str) -> str:
        for root, parts in _candidates(name, self._outputs):
            place = "/".join((root.place, *parts))
            if {WORK, SEGMENTS} & set(parts[1:]):
                raise InputError(
                    f"{name!r} could lie inside another index, as it has a step named {WORK} or "
                    f"{SEGMENTS}. Choose another name."
                )
            if root.is_url:
                return place
            if self._stays_within(root, parts, [root]):
                _check_folder(name, Path(place), len(parts))
                return place
        raise InputError(
            f"{name!r} is not under the builder's output root. Name a folder relative to it, "
            "such as genome.idx, without '..' or a link that leads out."
        )

    def _stays_within(self, root: _Root, parts: list[str], allowed: Sequence[_Root]) -> bool:
        """Check every step, so that a path that leaves and comes back tells nothing either."""
        folders = [f"{each.place}/" for each in allowed if not each.is_url]
        path = Path(f"{root.place}/")
        for part in parts:
            path = Path(os.path.realpath(path / part))
            if self._is_state(path) or not any(map(path.is_relative_to, folders)):
                return False
        return True


def _candidates(name: str, roots: Sequence[_Root]) -> list[tuple[_Root, list[str]]]:
    if name == "-" or _NEVER.search(name) or len(os.fsencode(name)) > _MAX_NAME_BYTES:
        return []
    name = _LOCAL_URL.sub("", name)
    return [(root, parts) for root in roots if (parts := root.parts_of(name))]


def _check_folder(name: str, folder: Path, depth: int) -> None:
    for parent in folder.parents[: depth - 1]:
        if os.path.exists(parent / MANIFEST) and os.path.exists(parent / SEGMENTS):
            raise InputError(f"{name}: this is inside another index. Name a folder beside it.")
    for place, folders, files in os.walk(folder):
        paths = [os.path.join(place, entry) for entry in (*folders, *files)]
        if any(map(os.path.islink, paths)):
            raise InputError(
                f"{name}: the folder holds a link, through which a build could write elsewhere. "
                "Name another folder."
            )
