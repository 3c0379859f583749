"""The seqforest command: argument parsing and printing only."""
