"""Changing an index that exists: each write publishes one generation. See docs/updates.md."""
