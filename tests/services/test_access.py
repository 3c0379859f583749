"""TLS, tokens, and what a server refuses to expose."""

import asyncio
import datetime
import shutil
import urllib.request
from contextlib import ExitStack
from dataclasses import replace

import grpc
import pytest

from certificates import READ_TOKEN, WRITE_TOKEN, Authority, tokens_file
from seqforest import AuthenticationError, Credentials, PermissionDeniedError, UnavailableError
from seqforest.async_client import AsyncClient
from seqforest.builder_client import BuilderClient
from seqforest.client import Client
from seqforest.rpc import guard
from seqforest.rpc.access import Access
from seqforest.rpc.channel import open_channel
from seqforest.rpc.tokens import Tokens, read_token
from seqforest.v1 import admin_pb2, analysis_pb2, build_pb2, search_pb2, shard_pb2, status_pb2
from seqforest.v1.shard_pb2_grpc import ShardServiceStub
from seqforest_cli.main import main
from services.live_index import LiveIndex
from services.service_processes import (
    ANY_PORT,
    LISTENING,
    Process,
    eventually,
    health,
    router,
    serve,
    shard_server,
    total,
)

SECRET = "GATTACAGGCCATTAGGC"


def metrics(process, authority):
    handlers = (
        urllib.request.ProxyHandler({}),
        urllib.request.HTTPSHandler(context=authority.https_context()),
    )
    with urllib.request.build_opener(*handlers).open(LISTENING.search(process.log)[4]) as page:
        return page.read().decode()


def describe(target, credentials=None):
    """Return the status with which a shard server answers."""
    with open_channel(target, credentials) as channel:
        return ShardServiceStub(channel).Describe.future(shard_pb2.DescribeRequest(), 60).code()


def error_of(target, credentials):
    try:
        with Client(target, credentials=credentials) as client:
            client.info()
    except (AuthenticationError, UnavailableError) as error:
        return f"{type(error).__name__}: {error}"
    return None


def test_a_cluster_with_mutual_tls_and_tokens(tmp_path, capfd, monkeypatch):
    index, tokens = LiveIndex(tmp_path, shards=1), tokens_file(tmp_path)
    own, other = Authority(tmp_path / "own"), Authority(tmp_path / "other")
    (added := tmp_path / "added.fa").write_text(f">added\n{SECRET}\n")
    options = *own.options(), "--log-requests=all"
    reader = Credentials(ca=own.ca, token=READ_TOKEN)
    with ExitStack() as stack:
        start = stack.enter_context
        shard = start(shard_server(index.folder, 0, ANY_PORT, *options))
        ports = "--listen", ANY_PORT, "--metrics", ANY_PORT
        builder = start(Process("builder", "--index", index.folder, *ports, *options))
        rules = f"--tokens={tokens}", f"--builder={builder.address()}"
        front = start(router(index.folder, [shard.address()], *options, *rules))
        target = f"grpcs://{front.ready().address()}"
        builder.ready()

        with Client(target, credentials=reader) as client:
            assert client.count(SECRET).tolist() == [0]
            assert len(client.generations()) == 1
            with pytest.raises(PermissionDeniedError, match="role write"):
                client.append(added)
            with Client(target, credentials=replace(reader, token=WRITE_TOKEN)) as writer:
                assert writer.append(added).added == 1
            assert client.extract("added") == SECRET.encode()

        async def count():
            async with AsyncClient(target, credentials=reader) as client:
                return await client.count(SECRET)

        assert asyncio.run(count()).tolist() == [1]
        monkeypatch.setenv("SEQFOREST_TOKEN", READ_TOKEN)
        assert main(["search", target, SECRET, f"--tls-ca={own.ca}"]) == 0
        assert main(["status", target, "--check", f"--tls-ca={own.ca}"]) == 0
        assert "added" in capfd.readouterr().out

        for where, credentials, complaint in [
            (target, Credentials(ca=own.ca), "AuthenticationError: the server needs a token"),
            (target, replace(reader, token="x" * 20), "does not know this token"),
            (target, replace(reader, ca=other.ca), "not trusted"),
            (target, replace(reader, server_name="elsewhere"), "for another name"),
            (front.address(), Credentials(token=READ_TOKEN), "use grpcs://"),
        ]:
            assert complaint in error_of(where, credentials)
        assert health(target, Credentials(ca=own.ca)) == "SERVING"

        # Nobody gets round the router without a certificate of the cluster.
        behind, stranger = f"grpcs://{shard.address()}", replace(other.credentials(), ca=own.ca)
        assert describe(behind, own.credentials()) is grpc.StatusCode.OK
        for credentials in (reader, stranger):
            assert describe(behind, credentials) is grpc.StatusCode.UNAVAILABLE
            with (
                BuilderClient(f"grpcs://{builder.address()}", credentials=credentials) as client,
                pytest.raises(UnavailableError),
            ):
                client.jobs()
        assert describe(shard.address()) is grpc.StatusCode.UNAVAILABLE

        # Tokens and certificates change without a restart.
        tokens.write_text(f"write {WRITE_TOKEN}\n")
        eventually(lambda: error_of(target, reader))
        soon = datetime.datetime.now(datetime.UTC).replace(microsecond=0) + datetime.timedelta(9)
        renewed = own.issue("renewed", "127.0.0.1", "renewed.test", not_after=soon)
        for fresh, path in zip(renewed, (own.cert, own.key), strict=True):
            shutil.copy(fresh, path)
        expiry = "seqforest_tls_certificate_expiry_timestamp_seconds"
        eventually(lambda: total(metrics(front, own), expiry) == soon.timestamp())
        renamed = Credentials(ca=own.ca, token=WRITE_TOKEN, server_name="renewed.test")
        with Client(target, credentials=renamed) as client:
            assert client.count(SECRET).tolist() == [1]
        shown = "".join(metrics(each, own) + each.log for each in (shard, builder, front))
    assert "user=reader" in front.log
    assert not any(secret in shown for secret in (SECRET, READ_TOKEN, WRITE_TOKEN))


def test_serve_protects_its_children_as_it_does_the_router(tmp_path, monkeypatch):
    index, own = LiveIndex(tmp_path, shards=1), Authority(tmp_path / "own")
    callers = Authority(tmp_path / "callers")
    monkeypatch.setenv("SEQFOREST_WRITE_TOKENS", WRITE_TOKEN)
    options = f"--tls-cert={own.cert}", f"--tls-key={own.key}", f"--tls-client-ca={callers.ca}"
    allowed = replace(callers.credentials(WRITE_TOKEN), ca=own.ca)
    with serve(index.folder, "--writable", *options) as process:
        target = f"grpcs://{process.ready().address()}"
        with Client(target, credentials=allowed) as client:
            assert client.delete("a").removed == 1
            assert client.extract("b") == index.records["b"]
        assert "asks for a certificate" in error_of(target, Credentials(ca=own.ca))
        child = f"grpcs://{process.address('shard 0')}"
        assert describe(child, allowed) is grpc.StatusCode.UNAUTHENTICATED
        assert describe(process.address("shard 0")) is grpc.StatusCode.UNAVAILABLE


@pytest.mark.parametrize("command", [["serve"], ["shard-server", "--shard=0"]])
@pytest.mark.parametrize("exposed", ["--listen", "--metrics"])
def test_binding_beyond_loopback_takes_tls_or_a_flag(text, command, exposed):
    ports = {"--listen": ANY_PORT, "--metrics": ANY_PORT, exposed: "0.0.0.0:0"}
    with Process(*command, text.folder, *(f"{k}={v}" for k, v in ports.items())) as process:
        assert process.wait() == 1
    assert "on 0.0.0.0:0: other machines could reach it without TLS" in process.log


def test_a_token_is_not_sent_beyond_loopback_in_the_clear():
    # No connection is made before a first call.
    with pytest.raises(AuthenticationError, match="unencrypted"):
        Client("grpc://router.invalid:1", credentials=Credentials(token=READ_TOKEN))


def test_every_method_that_a_reader_may_call_exists_and_no_other_reads():
    modules = search_pb2, analysis_pb2, status_pb2, admin_pb2, build_pb2
    services = {n: s for m in modules for n, s in m.DESCRIPTOR.services_by_name.items()}
    reading = {name: set(methods.split()) for name, methods in guard._READING.items()}
    for name, methods in reading.items():
        assert methods <= set(services[name].methods_by_name)
    for name in ("SearchService", "AnalysisService"):
        assert reading[name] == set(services[name].methods_by_name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_token_files_as_editors_save_them(tmp_path, encoding):
    lines = f"# staff\r\n\r\nREAD\t{READ_TOKEN}  lab one # since May\r\nwrite {WRITE_TOKEN}"
    (listed := tmp_path / "tokens").write_text(lines, encoding, newline="")
    tokens = Tokens(listed)
    assert tokens.holder(READ_TOKEN) == ("lab one", False)
    assert tokens.holder(WRITE_TOKEN).may_write
    assert tokens.holder(READ_TOKEN[:-1]) is None
    listed.write_text(f" {READ_TOKEN}\r\n", encoding, newline="")
    assert read_token(listed) == READ_TOKEN


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ("", ":1: there are no tokens"),
        (f"{READ_TOKEN}", ":1: expected ROLE TOKEN"),
        (f"\nadmin {READ_TOKEN}", ":2: expected ROLE TOKEN"),
        ("read hunter2", ":1: the token has fewer than 16"),
        (f'read "{READ_TOKEN}"', ":1: this is not a token"),
        (f"read {READ_TOKEN}\nwrite {READ_TOKEN}", ":2: the token is also at"),
        (f"read {WRITE_TOKEN} {WRITE_TOKEN}", ":1: the name, which is logged, is a token"),
    ],
)
def test_a_bad_token_file_is_refused_without_quoting_it(tmp_path, lines, complaint):
    (path := tmp_path / "tokens").write_text(lines)
    with pytest.raises(AuthenticationError, match=complaint) as caught:
        Tokens(path)
    assert not any(word in str(caught.value) for word in (READ_TOKEN, WRITE_TOKEN, "hunter2"))


def test_emptying_the_token_file_revokes_the_last_token(tmp_path):
    (path := tmp_path / "tokens").write_text(f"read {READ_TOKEN}")
    tokens = Tokens(path)
    assert tokens.holder(READ_TOKEN)
    path.write_text(f"# read {READ_TOKEN}")
    eventually(lambda: tokens.holder(READ_TOKEN) is None)


def test_an_empty_variable_does_not_turn_mutual_tls_off(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("SEQFOREST_TLS_CLIENT_CA", "")
    assert main(["serve", str(tmp_path)]) == 2
    assert "SEQFOREST_TLS_CLIENT_CA is empty" in capfd.readouterr().err


def test_bad_certificate_files_are_named(tmp_path):
    own = Authority(tmp_path)
    past = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    old_cert, old_key = own.issue("old", "localhost", not_after=past)
    (cut := tmp_path / "cut.pem").write_text(own.cert.read_text().replace("MII", "", 1))
    for cert, key, complaint in [
        (tmp_path / "absent.pem", own.key, "absent.pem: cannot read the certificate"),
        (own.key, own.cert, "own.key: holds no certificate"),
        (own.cert, old_key, "old.key: is not the key of"),
        (old_cert, old_key, "old.pem: the certificate expired on 2020-01-01"),
        (cut, own.key, "cut.pem: a certificate in it is damaged"),
    ]:
        with pytest.raises(AuthenticationError, match=complaint):
            Access(cert=cert, key=key)
