"""fsspec URLs: telling them from paths, opening them, and naming them without credentials."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from typing import Any

from seqforest.errors import SeqforestError, UnavailableError

_URL = re.compile(r"[a-z][a-z0-9+.:-]*://")
# A user and password before the host, and the query of a signed address.
_PRIVATE = re.compile(r"(?<=://)[^/\s]*@|(?<=^s3://)[^/\s]*:\S*@|\?\S*=\S*")
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_SHORTEST_SECRET = 8


def is_url(target: object) -> bool:
    return isinstance(target, str) and _URL.match(target) is not None


def shown(target: str) -> str:
    """Return a path or URL as a message or an index may hold it."""
    return _PRIVATE.sub("", target) if is_url(target) else target


def _cause(error: Exception, url: str) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    # A library may quote any part of an address.
    secrets = [part for found in _PRIVATE.findall(url) for part in re.split("[:/@?]", found)]
    secrets += [os.environ.get(name, "") for name in _SECRET_VARIABLES]
    for secret in secrets:
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "...")
    return _PRIVATE.sub("", text).partition("\n")[0].rstrip(".:")[:300]


@contextlib.contextmanager
def store_errors(url: str) -> Iterator[None]:
    """Turn whatever a store's library raises into an OSError that is fit to be shown."""
    try:
        yield
    except SeqforestError:
        raise
    except Exception as error:  # the libraries share no narrower class
        # fsspec reports every HTTP failure as a missing file, with the real one as its cause.
        cause = error.__cause__
        if url.startswith("http") and isinstance(cause, Exception):
            gone = getattr(cause, "status", None) in (404, 410)
            raise OSError(
                errno.ENOENT if gone else errno.EIO, _cause(cause, url), shown(url)
            ) from None
        number = errno.ENOENT if isinstance(error, FileNotFoundError) else errno.EIO
        raise OSError(number, _cause(error, url), shown(url)) from None


def filesystem(url: str) -> tuple[Any, str]:
    """Return the fsspec file system of a URL, and the path in it."""
    # Others change a store, so listings must not be remembered.
    options = {"use_listings_cache": False} if url.startswith("s3://") else {}
    with store_errors(url):
        try:
            import fsspec

            system, path = fsspec.url_to_fs(url, **options)
        except ImportError as error:
            raise UnavailableError(
                f"{shown(url)}: a package is missing ({_cause(error, url)}). Run pip install "
                "'seqforest[s3]'; a store other than S3 needs its own fsspec package too."
            ) from None
    return system, path


def read_url(url: str, chunk_bytes: int) -> Iterator[bytes]:
    """Yield a file in chunks that are never empty, holding one at a time."""
    system, path = filesystem(url)
    # Not every web server can serve a range.
    options = {"block_size": 0} if url.startswith("http") else {"cache_type": "none"}
    with store_errors(url), system.open(path, "rb", **options) as file:
        if getattr(file, "size", None) == 0 and system.isdir(path):
            raise OSError("this is a folder")
        while chunk := file.read(chunk_bytes):
            yield chunk


def read_small(url: str, limit_bytes: int | None = None) -> bytes:
    """Return one version of a file that may be replaced meanwhile. Its start takes one request."""
    system, path = filesystem(url)
    bounds = {} if limit_bytes is None else {"start": 0, "end": limit_bytes}
    with store_errors(url):
        # Not every web server can serve a range.
        return bytes(system.cat_file(path, **bounds))[:limit_bytes]
