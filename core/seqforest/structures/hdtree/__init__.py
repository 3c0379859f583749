"""The HD-tree: a trie in RAM over leaf blocks on disk. See docs/hdtree.md."""
