"""Search with mismatches, edits and classes of letters. docs/design.md gives the method."""
