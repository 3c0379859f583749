"""The queue of jobs, and their history."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from seqforest.errors import InputError, NotFoundError
from seqforest.jobs import STATES, Job, State
from seqforest.rpc.jobs import read_job, write_job
from seqforest.v1 import build_pb2 as pb
from seqforest_builder.service.database import Database

UNFINISHED = "state IN ('queued', 'running')"


@dataclass(frozen=True)
class Recovery:
    """What the service must know of a job after a kill."""

    cancelling: bool = False
    # The furthest that any attempt came: the phase's number, and the work done in it.
    furthest: tuple[int, int] = (0, 0)
    # The attempts begun since one came further, but for those that the service itself stopped.
    stalls: int = 0
    # Noted before the job publishes: the index that it publishes has one of these ids.
    index_ids: tuple[str, ...] = ()


class JobStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.changed = database.changed

    def add(self, job: Job, request: pb.SubmitJobRequest, fingerprint: str) -> None:
        with self.changed:
            self._database.run(
                "INSERT INTO jobs VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                *(job.id, job.request_id or None, fingerprint, request.SerializeToString()),
                *(job.state, write_job(job).SerializeToString(), json.dumps(asdict(Recovery()))),
            )
            self.changed.notify_all()

    def repeated(self, request_id: str, fingerprint: str) -> Job | None:
        """Return the job that an earlier request of this id made."""
        query = "SELECT id, fingerprint FROM jobs WHERE request_id = ?"
        for job_id, earlier in self._database.run(query, request_id):
            if earlier != fingerprint:
                raise InputError(
                    f"the request id {request_id!r} belongs to job {job_id}, which has other "
                    "inputs or options. Use a new id for new work."
                )
            return self.job(job_id)
        return None

    def _column(self, job_id: str, column: str) -> Any:
        for (value,) in self._database.run(f"SELECT {column} FROM jobs WHERE id = ?", job_id):
            return value
        raise NotFoundError(f"the builder has no job {job_id[:100]!r}. List its jobs for the id.")

    def job(self, job_id: str) -> Job:
        return read_job(pb.Job.FromString(self._column(job_id, "job")))

    def request(self, job_id: str) -> pb.SubmitJobRequest:
        return pb.SubmitJobRequest.FromString(self._column(job_id, "request"))

    def recovery(self, job_id: str) -> Recovery:
        fields = json.loads(self._column(job_id, "recovery"))
        tuples = {name: tuple(fields[name]) for name in ("furthest", "index_ids")}
        return Recovery(**fields | tuples)

    def jobs(self) -> Iterator[Job]:
        for (job_id,) in self._database.run("SELECT id FROM jobs ORDER BY number"):
            yield self.job(job_id)

    def counts(self) -> dict[State, int]:
        rows = self._database.run("SELECT state, count(*) FROM jobs GROUP BY state")
        return dict.fromkeys(STATES, 0) | dict(rows)

    def next_id(self) -> str | None:
        rows = self._database.run(f"SELECT id FROM jobs WHERE {UNFINISHED} ORDER BY number LIMIT 1")
        return rows[0][0] if rows else None

    def update(self, job_id: str, **changes: Any) -> None:
        """Change fields of the Job and of its Recovery in one step."""
        with self.changed:
            recovery = asdict(self.recovery(job_id))
            recovery |= {name: changes.pop(name) for name in recovery if name in changes}
            job = replace(self.job(job_id), **changes)
            if job.ended and job.ended_seconds is None:
                job = replace(job, ended_seconds=time.time())
            self._database.run(
                "UPDATE jobs SET state = ?, job = ?, recovery = ? WHERE id = ?",
                *(job.state, write_job(job).SerializeToString(), json.dumps(recovery), job_id),
            )
            self.changed.notify_all()

    def cancel(self, job_id: str) -> None:
        """End a job that waits, or ask the runner to end one that runs."""
        with self.changed:
            state = self.job(job_id).state
            if state == "queued":
                self.update(job_id, state="cancelled")
            elif state == "running":
                self.update(job_id, cancelling=True)
