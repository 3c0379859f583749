"""Comparing sequences with the index, and mining the index itself."""
