"""The outcomes of writes on the wire, and how a router and a builder agree on their index."""

from __future__ import annotations

import os
from dataclasses import asdict, fields

from seqforest.updates import Generation, Update
from seqforest.urls import is_url, shown
from seqforest.v1 import admin_pb2 as pb

ADMIN_SERVICE = pb.DESCRIPTOR.services_by_name["AdminService"]


def write_update(update: Update) -> pb.Update:
    return pb.Update(**vars(update))


def read_update(message: pb.Update) -> Update:
    return Update(**{field.name: getattr(message, field.name) for field in fields(Update)})


def write_generations(generations: list[Generation]) -> pb.ListGenerationsResponse:
    listed = [pb.Generation(**asdict(each)) for each in generations]
    return pb.ListGenerationsResponse(generation=generations[-1].number, generations=listed)


def read_generations(message: pb.ListGenerationsResponse) -> list[Generation]:
    names = [field.name for field in fields(Generation)]
    return [
        Generation(**{name: getattr(each, name) for name in names}) for each in message.generations
    ]


def index_place(index: str) -> str:
    """Tell an index from its copies. Machines that share a folder may mount it at any path."""
    if is_url(index := index.removeprefix("file://")):
        return shown(index).rstrip("/")
    try:
        return f"inode {os.stat(index).st_ino}"
    except OSError:
        return "a missing folder"
