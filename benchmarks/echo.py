"""A bare gRPC hop: a server that returns a request's bytes, or passes them to the next hop.

Usage: echo.py [NEXT_ADDRESS]. It prints its own address, and serves until standard input closes.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import grpc


def connect(address: str) -> grpc.Channel:
    return grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)])


def echo_call(channel: grpc.Channel) -> Callable[[bytes], bytes]:
    call: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary("/bare.Echo/Echo")
    return call


def main() -> None:
    answer = echo_call(connect(sys.argv[1])) if len(sys.argv) > 1 else bytes
    handler: grpc.RpcMethodHandler[bytes, bytes] = grpc.unary_unary_rpc_method_handler(
        lambda request, context: answer(request)
    )
    service = grpc.method_handlers_generic_handler("bare.Echo", {"Echo": handler})
    server = grpc.server(ThreadPoolExecutor(4), handlers=[service])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"127.0.0.1:{port}", flush=True)
    sys.stdin.read()
    server.stop(None)


if __name__ == "__main__":
    main()
