"""Starting, losing and stopping the processes of a cluster."""

import signal
import socket
from contextlib import ExitStack, closing

import pytest
from prometheus_client import CollectorRegistry

from seqforest import DeadlineError, IncompatibleError, UnavailableError
from seqforest.client import Client
from seqforest.index.manifest import read_manifest
from seqforest.rpc.lifetime import StopSignal
from seqforest_router.placement import Placement
from seqforest_router.starting import start_when_possible
from services.service_processes import (
    ANY_PORT,
    LISTENING,
    Process,
    eventually,
    free_ports,
    frozen,
    health,
    is_running,
    only,
    router,
    serve,
    shard_server,
)

# Of the text index, a pattern in the first shard and one in the last.
LOW, HIGH = b"\x00\x00\x00", b"\xff\xff\xff"


def answers(client, pattern):
    try:
        return client.count(pattern).tolist()
    except UnavailableError:
        return None


def test_servers_with_only_their_own_files_through_a_shard_s_troubles(text, tmp_path):
    manifest = read_manifest(text.folder)
    folders = [only(manifest.shard_files(n), text.folder, tmp_path / str(n)) for n in (0, 1)]
    names_only = only(manifest.router_files(), text.folder, tmp_path / "router")
    expected = text.local.count([LOW, HIGH]).tolist()
    with ExitStack() as stack:
        first, last = (stack.enter_context(shard_server(folders[n], n)) for n in (0, 1))
        addresses = [last.address(), first.address()]

        with frozen(last):
            front = stack.enter_context(router(names_only, addresses))
            client = stack.enter_context(Client(front.address()))
            assert health(front.address()) == "NOT_SERVING"
            with pytest.raises(UnavailableError, match="still starting"):
                client.info()
        assert health(front.ready().address()) == "SERVING"
        assert client.count([LOW, HIGH]).tolist() == expected
        assert list(client.locate("bag")) == list(text.local.locate("bag"))
        assert client.extract("binary") == text.records[b"binary"]
        with pytest.raises(IncompatibleError, match=r"no shard server holds shard 1 \(from .*open"):
            placed(text.folder, [first.address()])

        with frozen(last), Client(front.address(), timeout_seconds=0.3) as hasty:
            with pytest.raises(DeadlineError):
                hasty.count(HIGH)
            # The router gives up too, while the shard is still silent.
            name = "seqforest_shard_task_duration_seconds_count"
            eventually(
                lambda: (
                    front.metric(None, name, shard="1")
                    > front.metric(None, name, shard="1", status="OK")
                )
            )
        assert client.count([LOW, HIGH]).tolist() == expected

        last.popen.kill()
        last.wait()
        for method in (client.count, client.locate):
            with pytest.raises(UnavailableError) as caught:
                method([LOW, HIGH])
            assert f"shard 1 ({manifest.describe_range(1)})" in str(caught.value)
        assert client.count(LOW).tolist() == expected[:1]

        stack.enter_context(shard_server(folders[1], 1, addresses[0])).ready()
        assert eventually(lambda: answers(client, [LOW, HIGH])) == expected

        front.popen.send_signal(signal.SIGINT)
        assert front.wait() == 0
        assert "Traceback" not in front.log
        with pytest.raises(UnavailableError, match="cannot reach the router"):
            client.info()


def placed(folder, addresses):
    """Start as a router does, and return the address at which each shard ends up."""
    manifest, links = read_manifest(folder), []
    with closing(Placement(CollectorRegistry())) as placement:
        for address in addresses:
            placement.add(address)
        assert start_when_possible(
            placement,
            None,
            manifest.shard_count,
            lambda: links.extend(placement.link(manifest, [])),
            StopSignal().pause,
        )
    return [link.servers[0].address for link in links]


def test_a_router_wants_servers_of_its_own_index(dna, text):
    a, b, c = (dna.process.address(f"shard {number}") for number in range(3))
    assert placed(dna.folder, [c, a, b]) == [a, b, c]
    assert placed(dna.folder, [a, b]) == [a, b, a]
    for addresses, complaint in [
        ([a, c, text.process.address("shard 1")], "shard 1 .* cannot open it: .* the same index"),
        ([dna.process.address("router")], "does not offer this call"),
    ]:
        with pytest.raises(IncompatibleError, match=complaint):
            placed(dna.folder, addresses)


def test_a_router_starts_without_a_server_that_has_yet_to_come(dna, monkeypatch, caplog):
    monkeypatch.setattr("seqforest_router.starting._PATIENCE_SECONDS", 0.3)
    a, b = (dna.process.address(f"shard {number}") for number in range(2))
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        absent = f"127.0.0.1:{silent.getsockname()[1]}"
        assert placed(dna.folder, [a, absent, b]) == [a, b, a]
    assert f"for now: cannot reach the shard server at {absent}" in caplog.text


@pytest.mark.parametrize("command", [["serve"], ["shard-server", "--shard", "0"]])
@pytest.mark.parametrize("taken", ["--listen", "--metrics"])
def test_a_port_in_use_is_refused(text, command, taken):
    address = text.process.address()
    ports = {"--listen": ANY_PORT, "--metrics": ANY_PORT, taken: address}
    with Process(*command, text.folder, *(f"{k}={v}" for k, v in ports.items())) as process:
        assert process.wait() == 1
    assert f"{address}: the port is in use" in process.log
    assert len(process.log.splitlines()) == 1


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_serve_reports_its_processes_and_leaves_none(text, number, status):
    port = free_ports(3)
    options = ("--listen", ANY_PORT, "--metrics", f"127.0.0.1:{port}")
    with Process("serve", text.folder, *options) as process:
        lines = LISTENING.findall(process.ready().log)
        assert [(role, metrics) for role, _, _, metrics in lines] == [
            (role, f"http://127.0.0.1:{port + step}/metrics")
            for step, role in enumerate(["router", "shard 0", "shard 1"])
        ]
        process.popen.send_signal(number)
        assert process.wait() == status
    eventually(lambda: not any(is_running(pid) for _, pid, _, _ in lines))
    assert process.log.endswith(f"ready on grpc://{process.address()}\n")


def test_serve_fails_when_a_shard_cannot_start(text, tmp_path):
    partial = only(read_manifest(text.folder).shard_files(0), text.folder, tmp_path)
    with serve(partial) as process:
        assert process.wait() == 1
    assert read_manifest(text.folder).slices(1)[0].entry.file.path in process.log
    assert "the server of shard 1 exited with status 1 while starting" in process.log
