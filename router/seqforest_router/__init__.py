"""The public service: it plans queries, calls the shards and merges their answers."""
