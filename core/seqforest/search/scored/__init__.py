"""Scored search: alignments, weight matrices and Viterbi paths, all as one kind of model."""
