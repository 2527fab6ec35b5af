"""The standard normal density. SciPy's is in `scipy.stats`, which is slow to import."""

import numpy as np


def density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
