"""SPINE: a trie of all suffixes, folded onto the text itself. See docs/spine.md."""
