"""The HTTP port that every server has."""

import contextlib
import gzip
import http.client
import logging
import socket
import ssl
import threading
from types import SimpleNamespace

import pytest
import trustme

from seqforest.errors import OverloadedError, UnavailableError
from seqforest.rpc import connections
from seqforest.rpc.exchange import MAX_BODY_BYTES, MAX_HEAD_BYTES, RefusedError
from seqforest.rpc.exporter import HttpPort, process_registry

PATIENCE_SECONDS = 60


def open_port(listen="127.0.0.1:0", tls=None, is_ready=lambda: True):
    access = SimpleNamespace(check_binding=lambda address, purpose: None, http_context=lambda: tls)
    return HttpPort(process_registry(), listen, access, is_ready)


@pytest.fixture
def port():
    with open_port() as port:
        yield port


def connect(port, sent=b""):
    link = socket.create_connection(port.address, PATIENCE_SECONDS)
    link.sendall(sent)
    return link


def ask(port, path, method="GET", body=None, tls=None, **headers):
    link = http.client.HTTPConnection(*port.address, PATIENCE_SECONDS)
    if tls:
        link = http.client.HTTPSConnection(*port.address, timeout=PATIENCE_SECONDS, context=tls)
    with contextlib.closing(link):
        link.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        reply = link.getresponse()
        return reply.status, reply.read()


def is_closed(link):
    try:
        return link.recv(1) == b""
    except ConnectionResetError:
        return True


def test_probes_follow_readiness():
    ready = threading.Event()
    with open_port(is_ready=ready.is_set) as port:
        assert ask(port, "/healthz") == (200, b"ok\n")
        assert ask(port, "/readyz") == (503, b"not ready\n")
        ready.set()
        assert ask(port, "/readyz?verbose") == (200, b"ok\n")
        assert ask(port, "/readyz", "HEAD") == (200, b"")
        assert ask(port, "/readyz", "POST", b"x")[0] == 405
        assert ask(port, "/")[0] == 404


def test_metrics_come_in_the_form_asked_for(port):
    assert b"\nseqforest_process_read_bytes_total " in ask(port, "/metrics")[1]
    packed = ask(port, "/metrics", Accept="application/openmetrics-text", Accept_Encoding="gzip")
    assert gzip.decompress(packed[1]).endswith(b"# EOF\n")


def test_one_connection_carries_many_requests(port):
    head = b"GET /healthz HTTP/1.1\r\nX-Filler: %b\r\n" % (b"x" * (MAX_HEAD_BYTES // 2))
    with connect(port, (head + b"\r\n") * 3 + head + b"Connection: close\r\n\r\n") as link:
        assert link.makefile("rb").read().count(b"200 OK") == 4


def test_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with open_port("[::1]:0") as port:
        assert ask(port, "/healthz")[0] == 200


def test_a_taken_port_is_named(port):
    with pytest.raises(UnavailableError, match=f"metrics on {port.address}: the port is in use"):
        open_port(str(port.address))


def test_tls_answers_beside_stalled_and_failed_handshakes():
    authority = trustme.CA()
    server, client = (
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    )
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.configure_trust(client)
    with open_port(tls=server) as port, connect(port, b"\x16\x03\x01"):
        with pytest.raises((ConnectionError, http.client.HTTPException)):
            ask(port, "/healthz")
        assert ask(port, "/healthz", tls=client) == (200, b"ok\n")


def test_idle_connections_make_way_for_a_probe(port, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 4)
    monkeypatch.setattr(connections, "WAIT_SECONDS", 1000)
    with contextlib.ExitStack() as stack:
        links = [stack.enter_context(connect(port, b"GET /met")) for _ in range(12)]
        assert ask(port, "/healthz")[0] == 200
        assert all(is_closed(link) for link in links[:9])


def test_an_unfinished_request_is_dropped(port, monkeypatch):
    monkeypatch.setattr(connections, "WAIT_SECONDS", 0.05)
    with connect(port, b"GET /healthz HTTP/1.1\r\nHost: ") as link:
        link.settimeout(connections.SEND_SECONDS / 2)
        assert is_closed(link)


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"GET /?%b HTTP/1.1\r\n\r\n" % (b"ACGT" * MAX_HEAD_BYTES), 414),
        (b"GET / HTTP/1.1\r\n%b\r\n" % (b"X: %b\r\n" % (b"ACGT" * 1000) * 20), 431),
        (b"ACGT\r\n\r\n", 400),
        (b"GET /ACGT HTTP/1.0\r\n\r\n", 404),
    ],
    ids=["long line", "long head", "nonsense", "unknown path"],
)
def test_bad_requests_are_neither_echoed_nor_logged(port, sent, status, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    with connect(port, sent) as link:
        reply = link.makefile("rb").read()
    assert reply.startswith(b"HTTP/1.1 %d " % status)
    assert "ACGT" not in f"{reply} {caplog.text} {capfd.readouterr()}"


def test_bodies_are_bounded(port):
    def measure(exchange):
        try:
            exchange.reply(200, {}, b"%d" % len(exchange.read_body()))
        except RefusedError as error:
            exchange.reply(error.status, {}, b"")

    port.mount(measure, 0)
    assert ask(port, "/", "POST", bytes(MAX_BODY_BYTES)) == (200, b"%d" % MAX_BODY_BYTES)
    assert ask(port, "/", "POST", bytes(8 * MAX_BODY_BYTES))[0] == 413
    assert ask(port, "/", "POST", iter([b"chunk"]))[0] == 411


def test_a_stream_that_fails_does_not_look_complete(port, caplog):
    def fail(exchange):
        with exchange.streaming({}) as send:
            send(b"first row\n")
            raise ValueError("ACGT" * 2)

    port.mount(fail, 0)
    with pytest.raises(http.client.IncompleteRead):
        ask(port, "/")
    assert "ValueError" in caplog.text
    assert "ACGTACGT" not in caplog.text


class Work:
    """An application that works until it is finished or cancelled."""

    def __init__(self):
        self.began, self.over = threading.Event(), threading.Event()

    def __call__(self, exchange):
        try:
            with exchange.link.working(self.over.set):
                self.began.set()
                self.over.wait(2 * PATIENCE_SECONDS)
                exchange.reply(200, {}, b"done")
        except OverloadedError:
            exchange.reply(503, {}, b"")

    def start(self, port, drain_seconds=0):
        port.mount(self, drain_seconds)
        link = connect(port, b"GET / HTTP/1.1\r\n\r\n")
        assert self.began.wait(PATIENCE_SECONDS)
        return link


def test_work_is_bounded_never_evicted_and_cancelled_when_its_caller_leaves(monkeypatch):
    monkeypatch.setattr(connections, "MAX_WORKING", 1)
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 2)
    work = Work()
    with open_port() as port:
        with work.start(port), connect(port), connect(port):
            assert ask(port, "/")[0] == 503
            assert ask(port, "/healthz")[0] == 200
            assert not work.over.is_set()
        assert work.over.wait(PATIENCE_SECONDS)


def test_stopping_cuts_idle_connections_and_lets_work_finish():
    before, work, port = set(threading.enumerate()), Work(), open_port()
    stopping = threading.Thread(target=port.__exit__)
    with connect(port) as idle, work.start(port, drain_seconds=1000) as busy:
        stopping.start()
        assert is_closed(idle)
        work.over.set()
        assert busy.makefile("rb").read().endswith(b"done")
    stopping.join()
    assert not [each for each in set(threading.enumerate()) - before if "http" in each.name]


def test_stopping_cancels_work_that_outlasts_the_drain():
    work = Work()
    with open_port() as port:
        busy = work.start(port)
    with busy:
        assert is_closed(busy)
