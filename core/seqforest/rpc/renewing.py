"""A channel that follows its certificates, where gRPC's keeps the first for life."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, Self

import grpc

from seqforest.rpc.dialing import CALL_KINDS, Method

# Calls that are open on a channel go on until this many newer channels have replaced it.
_KEPT_CHANNELS = 3


class RenewingChannel:
    """Opens a new channel for new calls whenever credentials returns another object."""

    def __init__(
        self,
        credentials: Callable[[], grpc.ChannelCredentials],
        connect: Callable[[grpc.ChannelCredentials], grpc.Channel],
    ) -> None:
        self._credentials, self._connect = credentials, connect
        self._lock, self._is_closed = threading.Lock(), False
        self._in_use = credentials()
        self._channels = [connect(self._in_use)]

    def _current(self) -> grpc.Channel:
        if self._credentials() is not self._in_use:
            with self._lock:
                if (fresh := self._credentials()) is not self._in_use and not self._is_closed:
                    self._channels.append(self._connect(fresh))
                    self._in_use = fresh
                    if len(self._channels) > _KEPT_CHANNELS:
                        self._channels.pop(0).close()
        return self._channels[-1]

    def __getattr__(self, name: str) -> Any:
        if name not in CALL_KINDS:
            return getattr(self._current(), name)

        def method(*arguments: Any, **options: Any) -> Method:
            made_on = functools.lru_cache(1)(lambda on: getattr(on, name)(*arguments, **options))
            return Method(lambda: made_on(self._current()), ())

        return method

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for channel in self._channels:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
