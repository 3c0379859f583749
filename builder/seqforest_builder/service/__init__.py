"""The builder service: a durable queue of jobs behind gRPC."""
