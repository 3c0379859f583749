"""The server of one lexicographic range of an index."""
