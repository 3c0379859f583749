"""hmmsearch's pipeline, run by pyhmmer on each shard's share of the records."""
