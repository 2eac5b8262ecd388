"""Seeded random numbers."""

import numpy as np


def stream(seed: int, *key: int) -> np.random.Generator:
    """Random numbers that belong to one piece of work, wherever and whenever it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
