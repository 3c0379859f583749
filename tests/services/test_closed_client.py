"""A client that is used after it was closed says so, as a local index does."""

import asyncio

import pytest

from seqforest.async_client import AsyncClient
from seqforest.client import Client


@pytest.mark.parametrize("has_searched", [False, True])
def test_blocking(text, has_searched):
    with Client(text.target) as client:
        assert not has_searched or client.count("bag")[0] > 0
    for use in (client.info, client.generations, lambda: client.locate(["a", "b"]), client.tree):
        with pytest.raises(ValueError, match="the index is closed"):
            use()


def test_asyncio(text):
    async def use():
        async with AsyncClient(text.target) as client:
            pass
        await client.info()

    with pytest.raises(ValueError, match="the index is closed"):
        asyncio.run(use())
