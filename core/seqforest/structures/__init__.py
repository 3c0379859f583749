"""The structures of four papers, as alternatives to the forest. See docs/structures.md."""
