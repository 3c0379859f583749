"""An index in an S3 bucket, as a writer sees it. Files pass through nameless temporary ones."""

from __future__ import annotations

import contextlib
import itertools
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from http import HTTPStatus
from pathlib import Path
from typing import Any, BinaryIO

from seqforest.errors import DamagedIndexError
from seqforest.index.container import Container
from seqforest.index.manifest import FileEntry
from seqforest.urls import filesystem, read_small, read_url, shown, store_errors

# The least that S3 takes.
PART_BYTES = 5 << 20
_MOST_PARTS = 10_000
_RIVALRY = (HTTPStatus.CONFLICT, HTTPStatus.PRECONDITION_FAILED)
_SWAP_ATTEMPTS = 5
_SWAP_PAUSE_SECONDS = 0.05


def _status(error: BaseException | None) -> int | None:
    """Return the HTTP status behind an error, if the store gave one."""
    while error is not None:
        if isinstance(response := getattr(error, "response", None), dict):
            return int(response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)) or None
        error = error.__cause__ or error.__context__
    return None


@dataclass(frozen=True)
class ObjectStorage:
    """Holds no credentials: each process that uses it finds its own."""

    # s3://BUCKET or s3://BUCKET/PREFIX, with no slash at the end.
    url: str

    def __str__(self) -> str:
        return shown(self.url)

    def absolute(self) -> ObjectStorage:
        return self

    def _key(self, name: str) -> str:
        return f"{self.url}/{name}".split("/", 3)[3]

    def _call(self, method: str, **arguments: Any) -> Any:
        system, path = filesystem(self.url)
        with store_errors(self.url):
            return system.call_s3(method, Bucket=path.partition("/")[0], **arguments)

    @contextlib.contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        with tempfile.TemporaryFile() as file:
            yield file
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            if size <= PART_BYTES:
                self.write(name, file.read())
            else:
                self._upload(self._key(name), file, size)

    def _upload(self, key: str, file: BinaryIO, size: int) -> None:
        """fsspec's own files hold parts of 50 MB, and publish what they have when closed early."""
        part_bytes = max(PART_BYTES, -(-size // _MOST_PARTS))
        upload = {"Key": key}
        upload["UploadId"] = self._call("create_multipart_upload", Key=key)["UploadId"]
        try:
            parts = []
            for number in range(1, -(-size // part_bytes) + 1):
                sent = self._call(
                    "upload_part", PartNumber=number, Body=file.read(part_bytes), **upload
                )
                parts.append({"PartNumber": number, "ETag": sent["ETag"]})
            self._call("complete_multipart_upload", MultipartUpload={"Parts": parts}, **upload)
        except BaseException:
            with contextlib.suppress(OSError):
                self._call("abort_multipart_upload", **upload)
            raise

    def write(self, name: str, content: bytes) -> None:
        self._call("put_object", Key=self._key(name), Body=content)

    def swap(self, name: str, version: str | None, content: bytes) -> str | None:
        """Write only over that version, or over nothing. Return the new version, or None.

        After an OSError nobody knows whether the write has arrived, or still will.
        """
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        for attempt in itertools.count(1):
            try:
                reply = self._call("put_object", Key=self._key(name), Body=content, **condition)
            except OSError as error:
                found = self.version(name)
                if found != version:
                    # A write that is repeated because its reply was lost fails its own condition.
                    return found if self.read(name) == content else None
                # A rival's write was under way, or has come and gone.
                if _status(error) not in _RIVALRY or attempt == _SWAP_ATTEMPTS:
                    raise
                time.sleep(attempt * _SWAP_PAUSE_SECONDS)
            else:
                break
        return str(reply["ETag"])

    def version(self, name: str) -> str | None:
        try:
            return str(self._call("head_object", Key=self._key(name))["ETag"])
        except FileNotFoundError:
            return None

    def exists(self, name: str) -> bool:
        return self.version(name) is not None

    def read(self, name: str) -> bytes | None:
        with contextlib.suppress(FileNotFoundError):
            return read_small(f"{self.url}/{name}")
        return None

    def open(self, entry: FileEntry) -> Container:
        url = f"{self.url}/{entry.path}"
        with tempfile.TemporaryFile() as file:
            try:
                file.writelines(read_url(url, PART_BYTES))
                file.flush()
                container = Container(Path("/dev/fd"), replace(entry, path=str(file.fileno())))
                container.check_all()
            except (FileNotFoundError, DamagedIndexError):
                raise DamagedIndexError(
                    f"{shown(url)}: the object is missing or damaged. Run the same command again."
                ) from None
        return container

    def _pages(self, folder: str, **arguments: str) -> Iterator[Any]:
        arguments["Prefix"] = self._key(f"{folder}/" if folder else "")
        while True:
            yield (page := self._call("list_objects_v2", **arguments))
            if not page["IsTruncated"]:
                return
            arguments["ContinuationToken"] = page["NextContinuationToken"]

    def sizes(self, folder: str) -> dict[str, int]:
        items = (item for page in self._pages(folder) for item in page.get("Contents", ()))
        return {item["Key"].removeprefix(self._key("")): item["Size"] for item in items}

    def children(self, folder: str = "") -> list[str]:
        names = set()
        for page in self._pages(folder, Delimiter="/"):
            names |= {item["Key"].split("/")[-1] for item in page.get("Contents", ())}
            names |= {item["Prefix"].split("/")[-2] for item in page.get("CommonPrefixes", ())}
        return sorted(names - {""})

    def delete(self, name: str) -> None:
        """Remove one object, if it is there."""
        self._call("delete_object", Key=self._key(name))

    def remove(self, name: str) -> None:
        for found in self.sizes(name) or [name]:
            self.delete(found)

    def remove_partial(self, folder: str) -> None:
        """Abort the uploads of writers that were killed: their parts are unseen, but paid for."""
        # Not every policy allows this, and the index is sound without it.
        with contextlib.suppress(OSError):
            page = self._call("list_multipart_uploads", Prefix=self._key(f"{folder}/"))
            for upload in page.get("Uploads", ()):
                self._call("abort_multipart_upload", Key=upload["Key"], UploadId=upload["UploadId"])

    def free_bytes(self) -> None:
        return None
