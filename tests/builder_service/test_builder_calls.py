import io
import os
import signal
import subprocess
import sys
import threading

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import seqforest
from builder_service.builder_process import FASTA, Builder, files_of, random_fasta
from seqforest import CancelledError, InputError, NotFoundError
from seqforest.jobs import PHASES
from seqforest.rpc.channel import open_channel
from seqforest.v1 import build_pb2, build_pb2_grpc
from seqforest_builder import BuildOptions, build
from seqforest_cli.main import main
from services.service_processes import COMMAND, Process, eventually


def test_uploads_give_the_bytes_of_a_local_build(builder, tmp_path, caplog):
    paths = [tmp_path / name for name in ("a/x.fa", "b/x.fa", "bare.txt")]
    for path, content in zip(
        paths, (random_fasta(4_300_000), FASTA, (b"ACGT" * 15 + b"\n") * 2), strict=True
    ):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
    client, seen = builder.client, []
    options = {"shards": 2, "qualify_names": True}
    job = client.submit(client.upload_files(paths), "same", memory_bytes=1 << 40, **options)
    info = client.wait(job.id, seen.append)
    assert "limits the memory to 256M" in caplog.text
    assert f" {paths[2]} has no FASTA header" in caplog.text
    assert info == build(paths, tmp_path / "local", BuildOptions(memory_bytes=256 << 20, **options))
    assert files_of(builder.outputs / "same") == files_of(tmp_path / "local")
    assert [each.phase for each in seen if each.done == each.total][-1] == "publish"
    assert tuple(dict.fromkeys(each.phase for each in seen)) == PHASES
    assert builder.measure("seqforest_build_phase_done", phase="sort") == info.suffixes
    assert builder.measure("seqforest_build_written_bytes_total") > info.symbols
    assert builder.measure("seqforest_builder_jobs", state="succeeded") >= 1
    assert builder.measure("seqforest_rpc_duration_seconds_count", method="Upload") >= 3
    eventually(lambda: not builder.uploads())


def test_a_retried_request_makes_one_job_whose_error_names_the_callers_file(builder):
    client = builder.client

    def send(content=FASTA + FASTA):
        return [client.upload(io.BytesIO(content), "../mine/twice.fa")]

    first = send()
    job = client.submit(first, "bad", request_id="once")
    with pytest.raises(InputError, match=r"^\.\./mine/twice\.fa:5: the name 'one' already"):
        client.wait(job.id)
    for inputs in (first, send()):
        assert client.submit(inputs, "bad", request_id="once").id == job.id
    assert [each.state for each in client.jobs() if each.output == "bad"] == ["failed"]
    with pytest.raises(InputError, match="belongs to job"):
        client.submit(first, "other")
    with pytest.raises(InputError, match="other inputs or options"):
        client.submit(first, "bad", request_id="once", circular=True)


def test_cancelling_and_a_link_that_changes_while_its_job_waits(builder, tmp_path):
    client, link = builder.client, builder.inputs / "link.fa"
    for folder in (builder.inputs, tmp_path):
        (folder / "small.fa").write_bytes(FASTA)
    link.symlink_to(builder.inputs / "small.fa")
    with pytest.raises(InputError, match="not under an input root"):
        client.submit([str(tmp_path / "small.fa")], "x")
    running = client.submit(["small.fa"], "x")
    pid = builder.freeze(running)
    waiting, swapped = client.submit(["small.fa"], "y"), client.submit(["link.fa"], "z")
    link.unlink()
    link.symlink_to(tmp_path / "small.fa")
    assert (client.cancel(waiting.id).state, client.job(waiting.id).attempts) == ("cancelled", 0)
    assert client.cancel(running.id).state == "cancelled"
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
    with pytest.raises(CancelledError):
        client.wait(running.id)
    with pytest.raises(InputError, match="not under an input root"):
        client.wait(swapped.id)
    assert client.cancel(swapped.id).state == "failed"
    with pytest.raises(NotFoundError):
        client.cancel("absent")


def test_a_job_that_keeps_dying_fails(builder):
    job = builder.client.submit([builder.client.upload(io.BytesIO(FASTA), "a.fa")], "dying")
    for attempt in range(1, 6):
        os.kill(builder.child(job, attempt), signal.SIGKILL)
    with pytest.raises(seqforest.BuildError, match="died 5 times"):
        builder.client.wait(job.id)


def test_uploads_that_fail_or_wait_too_long_are_removed(tmp_path):
    (tmp_path / "state/uploads" / ("0" * 32)).mkdir(parents=True)  # as a kill would leave it
    with Builder(tmp_path, "--max-upload", "1M", "--keep-uploads", "1") as builder:
        client = builder.client
        with pytest.raises(InputError, match=r"big\.fa: .* at most 1M"):
            client.upload(io.BytesIO(bytes(3 << 20)), "big.fa")
        with pytest.raises(InputError, match="no file name"):
            client.upload(io.BytesIO(FASTA), "../..")
        with (tmp_path / "sink").open("wb") as sink, pytest.raises(InputError, match="be read"):
            client.upload(sink, "sink")
        release = threading.Event()

        def stalled():
            yield build_pb2.UploadRequest(name="slow.fa", data=FASTA)
            release.wait()

        with open_channel(builder.target) as channel:
            call = build_pb2_grpc.BuildServiceStub(channel).Upload.future(stalled())
            eventually(lambda: list(builder.state.rglob("slow.fa")))
            call.cancel()
            release.set()
        unused = client.upload(io.BytesIO(FASTA), "unused.fa")
        eventually(lambda: not builder.uploads())
        with pytest.raises(NotFoundError, match="expired"):
            client.submit([unused], "late")
    assert "Traceback" not in builder.log


def test_health_and_reflection(builder):
    name = "seqforest.v1.BuildService"
    with open_channel(builder.target) as channel:
        reply = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=name)
        )
        assert reply.status == reply.SERVING
        assert name in ProtoReflectionDescriptorDatabase(channel).get_services()
        with pytest.raises(grpc.RpcError) as caught:
            build_pb2_grpc.BuildServiceStub(channel).SubmitJob(build_pb2.SubmitJobRequest())
        assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT


def test_the_command_uploads_standard_input_without_loading_numba(builder):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "build", "-", "-o", "piped"]
    command += ["--alphabet", "text", "--builder", builder.target]
    done = subprocess.run(command, input="to be or not to be", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "sort: 18 suffixes done" in done.stderr
    assert "built piped: 1 record" in done.stderr
    assert "numba" not in done.stderr
    with seqforest.open(builder.outputs / "piped") as index:
        assert [hit.sequence for hit in index.locate("to be")] == ["stdin", "stdin"]


def test_detaching_listing_watching_and_ctrl_c(builder, capfd):
    (builder.inputs / "named.fa").write_bytes(FASTA)
    arguments = ["build", "named.fa", "--server-inputs", "--builder", builder.target]
    assert main([*arguments, "-o", "detached", "--detach"]) == 0
    job = builder.client.job(capfd.readouterr().out.strip())
    pid = builder.freeze(job)
    try:
        with Process(*arguments, "-o", "interrupted") as attached:
            attached.wait_for("submitted job").popen.send_signal(signal.SIGINT)
            assert attached.wait() == -signal.SIGINT
    finally:
        os.kill(pid, signal.SIGCONT)
    assert main(["jobs", builder.target, "--watch", job.id]) == 0
    assert "built detached: 2 records" in capfd.readouterr().err
    assert main(["jobs", builder.target]) == 0
    rows = [line.split("\t") for line in capfd.readouterr().out.splitlines()]
    assert [(row[3], row[1]) for row in rows[-2:]] == [
        ("detached", "succeeded"),
        ("interrupted", "cancelled"),
    ]
    assert main(["build", "named.fa", "-o", "x", "--detach"]) == 2
