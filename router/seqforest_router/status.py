"""StatusService, and the same facts as metrics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from seqforest.search.call import Call
from seqforest.v1 import status_pb2 as pb
from seqforest_router.discovery import Discovery
from seqforest_router.placement import Placement
from seqforest_router.shard_server import ShardServer, State

if TYPE_CHECKING:
    from seqforest_router.generations import Generations

SERVICE = pb.DESCRIPTOR.services_by_name["StatusService"]
_STATES = {
    State.UP: pb.SERVER_STATE_UP,
    State.STARTING: pb.SERVER_STATE_STARTING,
    State.DRAINING: pb.SERVER_STATE_DRAINING,
}


def _server_status(server: ShardServer, refusal: str | None) -> pb.ServerStatus:
    state, trouble = _STATES.get(server.state, pb.SERVER_STATE_DOWN), server.trouble
    if refusal and state == pb.SERVER_STATE_UP:
        state, trouble = pb.SERVER_STATE_DOWN, f"shard {server.number} is its own, but {refusal}"
    return pb.ServerStatus(
        address=server.address,
        state=state,
        shard=server.number,
        generation=server.generation,
        trouble=trouble.encode("utf-8", "backslashreplace").decode(),
    )


class StatusService(Collector):
    def __init__(self, placement: Placement, shard_count: int) -> None:
        self._placement, self._first_count = placement, shard_count
        self.discovery: Discovery | None = None
        # Set once the router has started.
        self.generations: Generations | None = None

    def GetStatus(self, request: pb.GetStatusRequest, call: Call) -> pb.GetStatusResponse:
        return self._status()

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        replicas = GaugeMetricFamily(
            "seqforest_shard_replicas", "Servers that answer for the range.", labels=["shard"]
        )
        suffixes = GaugeMetricFamily(
            "seqforest_shard_suffixes", "Suffixes in the range.", labels=["shard"]
        )
        for each in status.ranges or [pb.RangeStatus(shard=n) for n in range(self._first_count)]:
            replicas.add_metric([str(each.shard)], len(each.serving))
            suffixes.add_metric([str(each.shard)], each.suffixes)
        servers = GaugeMetricFamily(
            "seqforest_shard_servers", "Shard servers that the router knows.", labels=["state"]
        )
        counts = Counter(server.state for server in status.servers)
        for state in (*_STATES.values(), pb.SERVER_STATE_DOWN):
            name = pb.ServerState.Name(state).removeprefix("SERVER_STATE_").lower()
            servers.add_metric([name], counts[state])
        yield from (replicas, suffixes, servers)

    def _status(self) -> pb.GetStatusResponse:
        status, refusals = pb.GetStatusResponse(), {}
        if self.generations is not None:
            current = self.generations.current
            status.generation, status.index_id = current.number, current.info.index_id
            status.trouble = self.generations.trouble.encode("utf-8", "backslashreplace").decode()
            for link, shard in zip(current.links, current.info.shards, strict=True):
                status.ranges.add(
                    shard=link.number,
                    low=shard.low,
                    high=shard.high,
                    suffixes=shard.suffixes,
                    serving=sorted(server.address for server in link.serving()),
                )
                for server, refusal in link.refusals.items():
                    if server.number == link.number:
                        refusals[server] = refusal
        servers = [_server_status(each, refusals.get(each)) for each in self._placement.servers]
        for name, trouble in self.discovery.unresolved.copy().items() if self.discovery else ():
            servers.append(
                pb.ServerStatus(address=name, state=pb.SERVER_STATE_DOWN, trouble=trouble)
            )
        servers.sort(key=lambda each: (not each.HasField("shard"), each.shard, each.address))
        status.servers.extend(servers)
        return status
