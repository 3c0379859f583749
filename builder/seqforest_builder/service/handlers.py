"""The methods of BuildService."""

from __future__ import annotations

import hashlib
import secrets
import threading
import time
from collections.abc import Iterator
from itertools import chain

from seqforest.errors import InputError, UnavailableError
from seqforest.jobs import Job
from seqforest.rpc.jobs import write_job
from seqforest.rpc.text import read_text
from seqforest.search.call import Call
from seqforest.updates import MAX_REQUEST_ID_CHARACTERS
from seqforest.v1 import build_pb2 as pb
from seqforest_builder.budget import show_size
from seqforest_builder.service.database import Database
from seqforest_builder.service.roots import Roots
from seqforest_builder.service.runner import Resources
from seqforest_builder.service.store import JobStore
from seqforest_builder.service.uploads import Uploads

_POLL_SECONDS = 0.5


class BuildService:
    def __init__(
        self,
        database: Database,
        uploads: Uploads,
        roots: Roots,
        resources: Resources,
        stopping: threading.Event,
    ) -> None:
        self._database, self._store, self._uploads = database, JobStore(database), uploads
        self._roots, self._resources, self._stopping = roots, resources, stopping

    def Upload(self, requests: Iterator[pb.UploadRequest], call: Call) -> pb.UploadResponse:
        first = next(requests, pb.UploadRequest())

        def chunks() -> Iterator[bytes]:
            for request in chain([first], requests):
                yield request.data
                if request.last:
                    return
            # To a server, a stream that was cancelled may look like one that ended.
            call.check()
            raise InputError("the upload ended before a request marked last. Send it again.")

        upload = self._uploads.receive(read_text(first.name, first.name_bytes), chunks())
        return pb.UploadResponse(upload_id=upload.id, size_bytes=upload.size_bytes)

    def SubmitJob(self, request: pb.SubmitJobRequest, call: Call) -> pb.SubmitJobResponse:
        build = request.build
        if not build.inputs:
            raise InputError("there is nothing to index. Name at least one input file.")
        if len(request.request_id) > MAX_REQUEST_ID_CHARACTERS:
            raise InputError(f"a request id has at most {MAX_REQUEST_ID_CHARACTERS} characters.")
        fingerprint = self._fingerprint(build)
        # A retry gets its job even if the files have gone since.
        if not self._store.repeated(request.request_id, fingerprint):
            self._roots.output(build.output)
            for each in build.inputs:
                if not each.HasField("upload_id"):
                    self._roots.input(each.name)
        with self._database.transaction():
            job = self._store.repeated(request.request_id, fingerprint)
            job = job or self._add(request, fingerprint)
            for each in build.inputs:
                if each.HasField("upload_id"):
                    self._uploads.give(each.upload_id, job.id)
        return pb.SubmitJobResponse(job=write_job(job))

    def _fingerprint(self, build: pb.BuildJob) -> str:
        """Digest the work asked for, in which an upload counts by its name and contents."""
        inputs = [
            self._uploads.find(each.upload_id)[:2] if each.HasField("upload_id") else each.name
            for each in build.inputs
        ]
        rest = [(field.number, value) for field, value in build.ListFields()[1:]]
        return hashlib.sha256(ascii((inputs, rest)).encode()).hexdigest()

    def _add(self, request: pb.SubmitJobRequest, fingerprint: str) -> Job:
        build, most, warnings = request.build, self._resources, []
        if build.memory_bytes > most.memory_bytes:
            warnings.append(f"the builder limits the memory to {show_size(most.memory_bytes)}")
        if build.threads > most.threads:
            warnings.append(f"the builder limits the threads to {most.threads}")
        # Fixed now, because a build resumes only with the budget that it began with.
        build.memory_bytes = min(build.memory_bytes or most.memory_bytes, most.memory_bytes)
        job = Job(
            id=secrets.token_hex(6),
            request_id=request.request_id,
            state="queued",
            output=build.output,
            submitted_seconds=time.time(),
            warnings=tuple(warnings),
        )
        self._store.add(job, request, fingerprint)
        return job

    def GetJob(self, request: pb.GetJobRequest, call: Call) -> pb.GetJobResponse:
        return pb.GetJobResponse(job=write_job(self._store.job(request.id)))

    def WatchJob(self, request: pb.WatchJobRequest, call: Call) -> Iterator[pb.WatchJobResponse]:
        for job in self._changes(request.id, call):
            yield pb.WatchJobResponse(job=write_job(job))

    def ListJobs(self, request: pb.ListJobsRequest, call: Call) -> Iterator[pb.ListJobsResponse]:
        for job in self._store.jobs():
            yield pb.ListJobsResponse(job=write_job(job))

    def CancelJob(self, request: pb.CancelJobRequest, call: Call) -> pb.CancelJobResponse:
        self._store.cancel(request.id)
        *_, job = self._changes(request.id, call)
        return pb.CancelJobResponse(job=write_job(job))

    def _changes(self, job_id: str, call: Call) -> Iterator[Job]:
        seen: Job | None = None
        while not (seen and seen.ended):
            with self._store.changed:
                while (job := self._store.job(job_id)) == seen:
                    call.check()
                    if self._stopping.is_set():
                        raise UnavailableError(
                            f"the builder is stopping. Job {job_id} goes on when it starts again."
                        )
                    self._store.changed.wait(_POLL_SECONDS)
            yield (seen := job)
