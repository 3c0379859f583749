"""Seeded profiles and weight matrices for the tests of scored search."""

import numpy as np
from pyhmmer import easel, plan7

from seqforest.sequences.profiles import as_profiles
from seqforest.sequences.weight_matrices import WeightMatrix

RESIDUES = {"dna": "ACGT", "protein": "ACDEFGHIKLMNPQRSTVWY"}


def leaning_rows(rng, consensus, letters):
    rows = [
        [rng.random() + rng.choice([2, 10, 60]) * (each == own) for each in letters]
        for own in consensus
    ]
    return np.array(rows) / np.sum(rows, axis=1, keepdims=True)


def random_profile(rng, consensus, alphabet, name="model"):
    own = easel.Alphabet.dna() if alphabet == "dna" else easel.Alphabet.amino()
    hmm, letters = plan7.HMM(own, len(consensus), name), RESIDUES[alphabet]
    np.asarray(hmm.match_emissions)[1:] = leaning_rows(rng, consensus, letters)
    np.asarray(hmm.match_emissions)[0, 0] = 1
    np.asarray(hmm.insert_emissions)[:] = 1 / len(letters)
    moves = np.asarray(hmm.transition_probabilities)
    for row in moves:
        inserts, deletes = (rng.choice([0.01, 0.1, 0.3]) * rng.uniform(0.5, 1) for _ in range(2))
        stays, skips = rng.uniform(0.1, 0.7), rng.uniform(0.1, 0.9)
        row[:] = 1 - inserts - deletes, inserts, deletes, 1 - stays, stays, 1 - skips, skips
    moves[-1, :3], moves[[0, -1], 5:] = (0.9, 0.1, 0), (1, 0)
    return as_profiles(hmm)[0]


def random_weights(rng, consensus, alphabet, name="motif"):
    return WeightMatrix(name, (30 * leaning_rows(rng, consensus, RESIDUES[alphabet])).round())
