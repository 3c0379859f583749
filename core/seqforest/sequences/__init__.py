"""Alphabets, and readers for sequence and query files."""
