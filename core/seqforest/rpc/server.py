"""A gRPC server for some services, with health, reflection and a metrics port."""

from __future__ import annotations

import contextlib
import gc
import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from seqforest.rpc.address import Address, cannot_listen, check_free
from seqforest.rpc.admission import Admission
from seqforest.rpc.columns import MAX_MESSAGE_BYTES
from seqforest.rpc.dispatch import MAX_OPEN_CALLS, Dispatch
from seqforest.rpc.exporter import HttpPort, process_registry
from seqforest.rpc.interceptor import Interceptor
from seqforest.rpc.metrics import CallMetrics, LoadMetrics
from seqforest.rpc.serving import Serving
from seqforest.workers import Workers

_SEARCH_SERVICE = "seqforest.v1.SearchService"
_LIMITED_SERVICES = (_SEARCH_SERVICE, "seqforest.v1.AnalysisService")
# While these are too many, they are refused before they have cost a thread.
_LOOKUP_METHODS = ("Search", "Count")
# Python cannot even refuse calls as fast as they may arrive. Past this backlog gRPC's core cancels
# some, and past the second all. Health checks have a backlog of their own.
_BACKLOG = (
    ("grpc.server.max_pending_requests", 128),
    ("grpc.server.max_pending_requests_hard_limit", 256),
)
# A server that is in use says for this long that it will stop, before it refuses new calls.
_NOTICE_SECONDS = 1.0


class Endpoints(NamedTuple):
    """Where a server process listens."""

    pid: int
    grpc: str
    metrics: str | None
    is_secure: bool

    @property
    def url(self) -> str:
        return f"grpc{'s' * self.is_secure}://{self.grpc}"

    def describe(self, role: str) -> str:
        """Return the line that docs/services.md promises to scripts."""
        metrics = f" metrics http{'s' * self.is_secure}://{self.metrics}/metrics"
        return f"{role} pid {self.pid} listening on {self.url}{metrics * bool(self.metrics)}"


class Server:
    """Listens as soon as it is made, and is NOT_SERVING until it is given its services."""

    def __init__(
        self,
        services: ServiceDescriptor | Sequence[ServiceDescriptor],
        serving: Serving,
        *,
        fans_out: bool,
        request_bytes: int = MAX_MESSAGE_BYTES,
    ) -> None:
        self.serving = serving
        self.registry = process_registry()
        calls = CallMetrics(self.registry, fans_out=fans_out)
        load = LoadMetrics(self.registry)
        self._admission = Admission(serving.limits, load.count_shed)
        self._workers = Workers("call")
        self._dispatch = Dispatch(self._workers, load.count_shed)
        load.ready.set_function(lambda: self.is_ready)
        load.waiting.set_function(self._admission.waiting)
        serving.access.export(self.registry)
        # By service and method. Metrics name only the method, so no two services may share one.
        self._interceptors: dict[str, dict[str, Interceptor]] = {}
        for service in services if isinstance(services, Sequence) else [services]:
            methods = self._interceptors[service.full_name] = {}
            for method in service.methods:
                methods[method.name] = Interceptor(method, serving, calls.recorder(method.name))
                calls.watch(method.name, methods[method.name].running)
        self.is_ready = False
        self._health = health.HealthServicer()
        self._health_names = (health.OVERALL_HEALTH, *self._interceptors)
        for name in self._health_names:
            self._health.set(name, health_pb2.HealthCheckResponse.NOT_SERVING)
        with contextlib.ExitStack() as stack:
            self.http: HttpPort | None = None
            if serving.metrics is not None:
                self.http = stack.enter_context(
                    HttpPort(self.registry, serving.metrics, serving.access, lambda: self.is_ready)
                )
            address = self._start(Address.parse(serving.listen), request_bytes, stack)
            self._stack = stack.pop_all()
        exported = None if self.http is None else str(self.http.address)
        self.endpoints = Endpoints(os.getpid(), str(address), exported, serving.access.is_secure)

    def method(self, name: str) -> Interceptor:
        """Return a method, for a caller that does not come by gRPC."""
        return next(each[name] for each in self._interceptors.values() if name in each)

    def _start(self, address: Address, request_bytes: int, stack: contextlib.ExitStack) -> Address:
        self.serving.access.check_binding(address, "gRPC")
        check_free(address, "gRPC")
        stack.enter_context(self._workers)
        server = grpc.server(
            # For health checks and reflection.
            stack.enter_context(ThreadPoolExecutor(MAX_OPEN_CALLS, "aside")),
            [self._dispatch],
            options=[
                ("grpc.max_receive_message_length", request_bytes),
                # By default, two servers share a port in silence.
                ("grpc.so_reuseport", 0),
                # Our channels ask every few seconds whether a silent server is alive.
                ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
                # The calls of a caller that has vanished would otherwise stay for two hours.
                ("grpc.keepalive_time_ms", 60_000),
                ("grpc.keepalive_timeout_ms", 60_000),
                *(_BACKLOG if _SEARCH_SERVICE in self._interceptors else ()),
            ],
        )
        for service, methods in self._interceptors.items():
            for name, each in methods.items():
                is_lookup = service == _SEARCH_SERVICE and name in _LOOKUP_METHODS
                room = self._admission.lookups if is_lookup else None
                self._dispatch.add(f"/{service}/{name}", each.handler(), each.streams, room)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection(
            (*self._interceptors, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )
        try:
            port = self.serving.access.add_port(server, address)
        except RuntimeError:
            raise cannot_listen(address, "gRPC", OSError("the port cannot be bound")) from None
        server.start()
        stack.callback(self._drain, server)
        return address._replace(port=port)

    def _drain(self, server: grpc.Server) -> None:
        began, seconds = time.monotonic(), self.serving.limits.drain_seconds
        while self._workers.busy and time.monotonic() - began < min(_NOTICE_SECONDS, seconds):
            time.sleep(0.02)
        server.stop(max(0.0, began + seconds - time.monotonic())).wait()

    def serve(self, *implementations: object) -> None:
        """Begin to answer calls, with one object per service. The interceptor describes them."""
        services = zip(self._interceptors.items(), implementations, strict=True)
        for (service, methods), served in services:
            for name, interceptor in methods.items():
                behaviour = getattr(served, name)
                if service in _LIMITED_SERVICES:
                    behaviour = self._admission.around(behaviour, streams=interceptor.streams)
                interceptor.behaviour = behaviour
        # The compiler's objects are many and stay for good; scanning them would stall calls.
        gc.freeze()
        self.is_ready = True
        for name in self._health_names:
            self._health.set(name, health_pb2.HealthCheckResponse.SERVING)

    def close(self) -> None:
        """Give open calls the drain time to finish, cancel the rest, and wait for their threads."""
        self.is_ready = False
        self._health.enter_graceful_shutdown()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
