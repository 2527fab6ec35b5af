"""How a rule would choose its own integer variables, which gives a search its start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Rounding:
    """`choose(x[columns])` gives values for the integer variables `columns[places]` that suit the point x."""

    columns: np.ndarray
    places: np.ndarray
    choose: Callable[[np.ndarray], np.ndarray]
