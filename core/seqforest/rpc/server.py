"""A gRPC server for some services, with health, reflection and a metrics port."""

from __future__ import annotations

import contextlib
import gc
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from seqforest.rpc.address import Address, cannot_listen, check_free
from seqforest.rpc.columns import MAX_MESSAGE_BYTES
from seqforest.rpc.exporter import HttpPort, process_registry
from seqforest.rpc.interceptor import Interceptor
from seqforest.rpc.metrics import CallMetrics
from seqforest.rpc.serving import Serving

# Every open call has a thread, made on demand, and a call past the limit is refused. Were calls
# to queue for threads, streams that wait for a merge could keep out the one that it waits for.
MAX_OPEN_CALLS = 1024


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
        server = grpc.server(
            stack.enter_context(ThreadPoolExecutor(MAX_OPEN_CALLS, "call")),
            options=[
                ("grpc.max_receive_message_length", request_bytes),
                # By default, two servers share a port in silence.
                ("grpc.so_reuseport", 0),
                # Our channels ask every ten seconds whether a silent server is alive.
                ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
            ],
            maximum_concurrent_rpcs=MAX_OPEN_CALLS,
        )
        for service, methods in self._interceptors.items():
            handlers = {name: each.handler() for name, each in methods.items()}
            generic = grpc.method_handlers_generic_handler(service, handlers)
            server.add_generic_rpc_handlers([generic])
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection(
            (*self._interceptors, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )
        try:
            port = self.serving.access.add_port(server, address)
        except RuntimeError:
            raise cannot_listen(address, "gRPC", OSError("the port cannot be bound")) from None
        server.start()
        stack.callback(lambda: server.stop(self.serving.limits.drain_seconds).wait())
        return address._replace(port=port)

    def serve(self, *implementations: object) -> None:
        """Begin to answer calls, with one object per service. The interceptor describes them."""
        for methods, served in zip(self._interceptors.values(), implementations, strict=True):
            for name, interceptor in methods.items():
                interceptor.behaviour = getattr(served, name)
        # The compiler's objects are many and stay for good; scanning them would stall calls.
        gc.freeze()
        self.is_ready = True
        for name in self._health_names:
            self._health.set(name, health_pb2.HealthCheckResponse.SERVING)

    def close(self) -> None:
        """Give open calls a moment to finish, cancel the rest, and wait for their threads."""
        self.is_ready = False
        self._health.enter_graceful_shutdown()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
