"""The metrics of calls, which the interceptor records, and of generations."""

from __future__ import annotations

from collections.abc import Callable, Sized
from typing import TYPE_CHECKING

from grpc import StatusCode
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from seqforest.index import tally as slots
from seqforest.search.call import Call

if TYPE_CHECKING:
    from seqforest.index.manifest import Manifest

LATENCY_BUCKETS_SECONDS = (
    *(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05),
    *(0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0),
)
_FAN_OUT_BUCKETS = (1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256)
_SHED_REASONS = ("lookups", "searches", "streams", "stalled", "calls")
_IO_COUNTERS = {
    slots.PAGE_READS: ("seqforest_page_reads", "Visits to a tree page."),
    slots.TEXT_READS: ("seqforest_text_reads", "Visits to a place in the packed text."),
    slots.BYTES_READ: ("seqforest_index_read_bytes", "Bytes of leaves and text loaded."),
    slots.BYTES_CHECKED: ("seqforest_index_checked_bytes", "Bytes checksummed on first use."),
    slots.BYTES_WRITTEN: ("seqforest_spilled_bytes", "Bytes of hits written to temporary files."),
}

# Takes a finished call, its status and its duration in seconds.
Recorder = Callable[[Call, StatusCode, float], None]


class CallMetrics:
    def __init__(self, registry: CollectorRegistry, *, fans_out: bool) -> None:
        self._duration = Histogram(
            "seqforest_rpc_duration_seconds",
            "Time from a request to its last reply.",
            ("method", "status"),
            buckets=LATENCY_BUCKETS_SECONDS,
            registry=registry,
        )
        self._running = Gauge(
            "seqforest_rpc_running", "Requests begun and not ended.", ("method",), registry=registry
        )
        self._queries = Counter("seqforest_queries", "Queries run.", ("method",), registry=registry)
        self._hits = Counter(
            "seqforest_hits", "Hits returned or counted.", ("method",), registry=registry
        )
        self._io = [
            Counter(*_IO_COUNTERS[slot], registry=registry) for slot in sorted(_IO_COUNTERS)
        ]
        self._fan_out = Histogram(
            "seqforest_fanout_shards",
            "Shards asked by a request that asked any.",
            buckets=_FAN_OUT_BUCKETS,
            registry=registry if fans_out else None,
        )
        self._fans_out = fans_out

    def watch(self, method: str, running: Sized) -> None:
        self._running.labels(method).set_function(running.__len__)

    def recorder(self, method: str) -> Recorder:
        """Bind the labels once; finding a labelled series costs more than updating it."""
        succeeded = self._duration.labels(method, StatusCode.OK.name)
        counters = (self._queries.labels(method), self._hits.labels(method), *self._io)

        def record(call: Call, status: StatusCode, seconds: float) -> None:
            amounts = (call.queries, call.hits, *call.io.tolist())
            for counter, amount in zip(counters, amounts, strict=True):
                if amount:
                    counter.inc(amount)
            if self._fans_out and call.shards_asked:
                self._fan_out.observe(len(call.shards_asked))
            if status is StatusCode.OK:
                succeeded.observe(seconds)
            else:
                self._duration.labels(method, status.name).observe(seconds)

        return record


class LoadMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.ready = Gauge("seqforest_ready", "1 if warm and not draining.", registry=registry)
        self.waiting = Gauge("seqforest_rpc_waiting", "Requests queued.", registry=registry)
        shed = Counter("seqforest_rpc_shed", "Requests shed.", ("reason",), registry=registry)
        self._shed = {reason: shed.labels(reason) for reason in _SHED_REASONS}

    def count_shed(self, reason: str) -> None:
        self._shed[reason].inc()


class GenerationMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._generation = Gauge(
            "seqforest_generation", "The latest generation taken up.", registry=registry
        )
        self._segments = Gauge("seqforest_segments", "Its segments.", registry=registry)
        self._open = Gauge("seqforest_open_generations", "Generations open.", registry=registry)
        self.switches = Counter(
            "seqforest_generation_switches", "New generations taken up.", registry=registry
        )
        self.failures = Counter(
            "seqforest_generation_switch_failures",
            "Failed attempts to look for a new generation or to open it.",
            registry=registry,
        )

    def show(self, manifest: Manifest) -> None:
        self._generation.set(manifest.generation)
        self._segments.set(len(manifest.segments))

    def count_open(self, count: Callable[[], int]) -> None:
        self._open.set_function(count)
