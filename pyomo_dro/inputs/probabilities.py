"""Checks of probability vectors."""

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import rounding
from pyomo_dro.inputs.labels import logger

_LARGEST_GAP = 0.05
_NEGLIGIBLE_GAP = 1e-6  # A sum this close to 1 needs no rounding to explain it.
_WORTH_A_WARNING = 1e-4  # A larger correction could show in a result.


def normalised(weights: np.ndarray, name: str) -> np.ndarray:
    """`weights` divided by their sum, if that is 1 within their rounding."""
    if weights.min() < 0:
        raise DataError(f"{name} holds {weights.min():g} at entry {weights.argmin()}. None may be negative.")
    total = weights.sum()
    gap = abs(total - 1)
    if gap > _NEGLIGIBLE_GAP and (gap > _LARGEST_GAP or gap > _allowance(weights, total < 1)):
        raise DataError(f"{name} sum to {total:.9g}, not 1. Divide them by their sum.")
    if gap > _WORTH_A_WARNING:
        logger.warning(f"{name} sum to {total:.9g}, which their rounding explains. They were divided by that sum.")
    return weights / total


def _allowance(weights: np.ndarray, is_short: bool) -> float:
    significant, decimals = rounding.digits(weights[weights > 0])
    # A sum in float32 loses a little with each term.
    single = rounding.SINGLE * len(weights) ** 0.5 if rounding.shows_single(weights) or significant.max() <= 9 else 0.0
    # Tenths are meant as they stand, and a few hundredths among them are more likely a slip.
    if decimals.max() < 2 or (decimals.max() == 2 and (decimals == 2).mean() <= 0.5):
        return single
    errors = rounding.half_steps(weights, significant.max(), decimals.max())
    return single + float(errors[(weights > 0) | is_short].sum())
