"""The writes of the asyncio client."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from typing import TypeVar

from seqforest.credentials import Credentials
from seqforest.jobs import Observer
from seqforest.rpc.admin import RemoteUpdater
from seqforest.rpc.dialing import dial
from seqforest.rpc.routers import Routers
from seqforest.updates import Generation, Inputs, Update

Result = TypeVar("Result")


class AsyncUpdater:
    """The methods of Updater as coroutines.

    Reading files blocks, so each write runs on a thread, which also calls the observer.
    """

    def __init__(
        self,
        target: str,
        credentials: Credentials | None,
        timeout_seconds: float | None,
        retry_seconds: float,
        written: Callable[[int], None],
    ) -> None:
        self._target, self._credentials = target, credentials
        self._written = written
        self._timeout_seconds, self._retry_seconds = timeout_seconds, retry_seconds

    async def append(
        self,
        inputs: Inputs,
        *,
        replace: bool = False,
        circular: bool = False,
        qualify_names: bool = False,
        alphabet: str | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        return await self._on_thread(
            lambda updater: updater.append(
                inputs,
                replace=replace,
                circular=circular,
                qualify_names=qualify_names,
                alphabet=alphabet,
                request_id=request_id,
                observer=observer,
            )
        )

    async def delete(
        self, names: str | Iterable[str], *, missing_ok: bool = False, request_id: str | None = None
    ) -> Update:
        return await self._on_thread(
            lambda updater: updater.delete(names, missing_ok=missing_ok, request_id=request_id)
        )

    async def compact(
        self,
        *,
        keep: int | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        return await self._on_thread(
            lambda updater: updater.compact(keep=keep, request_id=request_id, observer=observer)
        )

    async def reshard(self, shards: int | None = None, *, request_id: str | None = None) -> Update:
        return await self._on_thread(lambda updater: updater.reshard(shards, request_id=request_id))

    async def rollback(self, generation: int, *, request_id: str | None = None) -> Update:
        return await self._on_thread(
            lambda updater: updater.rollback(generation, request_id=request_id)
        )

    async def generations(self) -> list[Generation]:
        return await self._on_thread(RemoteUpdater.generations)

    async def _on_thread(self, use: Callable[[RemoteUpdater], Result]) -> Result:
        # Channels of its own, because closing them is what passes a cancellation on to the call.
        routers = Routers(self._target, self._credentials, dial)
        try:
            limits = self._timeout_seconds, self._retry_seconds
            return await asyncio.to_thread(use, RemoteUpdater(routers, *limits, self._written))
        finally:
            for channel in routers.release():
                channel.close()
