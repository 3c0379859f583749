"""Jobs on the wire."""

from __future__ import annotations

from dataclasses import asdict
from typing import cast

from seqforest.jobs import Job, Phase, Progress, State
from seqforest.rpc.listings import read_info, write_info
from seqforest.rpc.status import classify, error_of_kind
from seqforest.v1 import build_pb2 as pb

_STATE_PREFIX = "JOB_STATE_"


def write_job(job: Job) -> pb.Job:
    error = job.error
    return pb.Job(
        id=job.id,
        request_id=job.request_id,
        state=pb.JobState.Value(_STATE_PREFIX + job.state.upper()),
        output=job.output,
        submitted_seconds=job.submitted_seconds,
        ended_seconds=job.ended_seconds or 0,
        attempts=job.attempts,
        phases=[pb.PhaseProgress(**asdict(progress)) for progress in job.phases],
        warnings=job.warnings,
        error=pb.JobError(kind=classify(error)[0], message=str(error)) if error else None,
        index=write_info(job.index) if job.index else None,
    )


def read_progress(message: pb.PhaseProgress) -> Progress:
    total = message.total if message.HasField("total") else None
    phase = cast(Phase, message.phase)
    return Progress(phase, message.done, total, message.bytes_read, message.bytes_written)


def read_job(message: pb.Job) -> Job:
    error = message.error
    return Job(
        id=message.id,
        request_id=message.request_id,
        state=cast(State, pb.JobState.Name(message.state).removeprefix(_STATE_PREFIX).lower()),
        output=message.output,
        submitted_seconds=message.submitted_seconds,
        ended_seconds=message.ended_seconds or None,
        attempts=message.attempts,
        phases=tuple(map(read_progress, message.phases)),
        warnings=tuple(message.warnings),
        error=error_of_kind(error.kind, error.message) if message.HasField("error") else None,
        index=read_info(message.index) if message.HasField("index") else None,
    )
