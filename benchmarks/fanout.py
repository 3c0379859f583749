"""How many shards a router asks for one exact 32-mer on one strand."""

from __future__ import annotations

import os
import shutil
from collections import Counter
from collections.abc import Iterator

from benchmarks import echo, scan
from benchmarks.processes import SEQFOREST, Command
from benchmarks.report import BenchmarkError, Target, WrongAnswerError, note
from benchmarks.servers import Server
from benchmarks.workspace import QUERY_LENGTH, Workspace
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

_ANY_PORT = ("--listen", "127.0.0.1:0")
_CALL_SECONDS = 60


def run(workspace: Workspace) -> Iterator[Target]:
    genome, folder = workspace.genome, workspace.folder / "fanout"
    patterns = genome.draw(workspace.scaled(4000), QUERY_LENGTH, seed=41)
    hits = scan.find_all(scan.tables_of(genome.records.values()), patterns)
    forward, names = hits[hits[:, 3] == 0], [name.decode() for name in genome.records]
    index = shutil.copytree(workspace.index, folder / "index", copy_function=os.link)
    for shards in (2, 8, 32):
        Command([SEQFOREST, "reshard", index, "--shards", shards]).run()
        asked: Counter[int] = Counter()
        # One server stands in for every range. The router plans as it would for a server each.
        with (
            Server(folder / "shard.log", "shard-server", index, "--shard", 0, *_ANY_PORT) as shard,
            Server(
                folder / "router.log", "router", index, "--shard", shard.ready(), *_ANY_PORT
            ) as router,
            echo.connect(router.ready()) as channel,
        ):
            stub = SearchServiceStub(channel)
            if len(stub.Info(pb.InfoRequest(), _CALL_SECONDS).shards) != shards:
                raise BenchmarkError(f"the router does not have {shards} shards.")
            for number, pattern in enumerate(patterns):
                queries = pb.Queries(patterns=[pattern.decode()])
                request = pb.SearchRequest(
                    queries=queries, strand=pb.STRAND_FORWARD, max_hits=10**6
                )
                reply = stub.Search(request, _CALL_SECONDS)
                rows = forward[slice(*forward[:, 0].searchsorted([number, number + 1]))]
                expected = [(names[record], start) for record, start in rows[:, 1:3].tolist()]
                if [(hit.sequence, hit.start) for hit in reply.hits] != expected:
                    raise WrongAnswerError(f"{pattern.decode()} has other hits in a scan.")
                asked[reply.cost.shards_asked] += 1
        if asked[0]:
            raise BenchmarkError("a reply with hits says that no shard was asked.")
        spread = ", ".join(
            f"{calls:,} calls asked {count}" for count, calls in sorted(asked.items())
        )
        note(f"{shards} shards: {spread}")
        mean = sum(asked.elements()) / len(patterns)
        yield Target(f"fanout: shards asked, of {shards}", mean, "at most", 1.01, "")
    shutil.rmtree(folder)
