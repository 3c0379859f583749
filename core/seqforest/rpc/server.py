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
from seqforest.rpc.exporter import export, process_registry
from seqforest.rpc.interceptor import Interceptor
from seqforest.rpc.metrics import CallMetrics

# Every open call has a thread, made on demand, and a call past the limit is refused. Were calls
# to queue for threads, streams that wait for a merge could keep out the one that it waits for.
MAX_OPEN_CALLS = 1024
_GRACE_SECONDS = 2.0


class Endpoints(NamedTuple):
    """Where a server process listens."""

    pid: int
    grpc: str
    metrics: str | None

    def describe(self, role: str) -> str:
        """Return the line that docs/services.md promises to scripts."""
        metrics = f" metrics http://{self.metrics}/metrics" if self.metrics else ""
        return f"{role} pid {self.pid} listening on grpc://{self.grpc}{metrics}"


class Server:
    """Listens as soon as it is made, and is NOT_SERVING until it is given its services."""

    def __init__(
        self,
        services: ServiceDescriptor | Sequence[ServiceDescriptor],
        listen: str,
        metrics: str | None,
        *,
        fans_out: bool,
        request_bytes: int = MAX_MESSAGE_BYTES,
    ) -> None:
        self.registry = process_registry()
        calls = CallMetrics(self.registry, fans_out=fans_out)
        # By service and method. Metrics name only the method, so no two services may share one.
        self._interceptors: dict[str, dict[str, Interceptor]] = {}
        for service in services if isinstance(services, Sequence) else [services]:
            methods = self._interceptors[service.full_name] = {}
            for method in service.methods:
                methods[method.name] = Interceptor(method, calls.recorder(method.name))
                calls.watch(method.name, methods[method.name].running)
        self._health = health.HealthServicer()
        self._health_names = (health.OVERALL_HEALTH, *self._interceptors)
        for name in self._health_names:
            self._health.set(name, health_pb2.HealthCheckResponse.NOT_SERVING)
        with contextlib.ExitStack() as stack:
            exported = None
            if metrics is not None:
                exported = str(stack.enter_context(export(self.registry, Address.parse(metrics))))
            address = self._start(Address.parse(listen), request_bytes, stack)
            self._stack = stack.pop_all()
        self.endpoints = Endpoints(os.getpid(), str(address), exported)

    def _start(self, address: Address, request_bytes: int, stack: contextlib.ExitStack) -> Address:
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
            port = server.add_insecure_port(str(address))
        except RuntimeError:
            raise cannot_listen(address, "gRPC", OSError("the port cannot be bound")) from None
        server.start()
        stack.callback(lambda: server.stop(_GRACE_SECONDS).wait())
        return address._replace(port=port)

    def serve(self, *implementations: object) -> None:
        """Begin to answer calls, with one object per service. The interceptor describes them."""
        for methods, served in zip(self._interceptors.values(), implementations, strict=True):
            for name, interceptor in methods.items():
                interceptor.behaviour = getattr(served, name)
        # The compiler's objects are many and stay for good; scanning them would stall calls.
        gc.freeze()
        for name in self._health_names:
            self._health.set(name, health_pb2.HealthCheckResponse.SERVING)

    def close(self) -> None:
        """Give open calls a moment to finish, cancel the rest, and wait for their threads."""
        self._health.enter_graceful_shutdown()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
