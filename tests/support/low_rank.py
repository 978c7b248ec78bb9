"""Small low-rank problems for the tests of matrix recovery."""

import numpy as np


def gaussian(rng, shape, dtype=float):
    imaginary = 1j * rng.normal(size=shape) / np.sqrt(2) if np.dtype(dtype).kind == "c" else 0
    return (rng.normal(size=shape) / (np.sqrt(2) if np.dtype(dtype).kind == "c" else 1) + imaginary).astype(dtype)


def low_rank(rng, shape, rank, dtype=float):
    return gaussian(rng, (shape[0], rank), dtype) @ gaussian(rng, (rank, shape[1]), dtype)


def completion(shape=(30, 40), rank=2, ratio=0.6, dtype=float):
    rng = np.random.default_rng(0)
    return low_rank(rng, shape, rank, dtype), rng.random(shape) < ratio
