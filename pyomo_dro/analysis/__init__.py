"""Looking at a model and its solution."""

from pyomo_dro.analysis.calibration import calibrate
from pyomo_dro.analysis.conservatism import conservatism, probability_bound
from pyomo_dro.analysis.explanation import Explanation, explain
from pyomo_dro.analysis.sweeping import sweep
from pyomo_dro.analysis.table import Table
from pyomo_dro.analysis.validation import out_of_sample

__all__ = [
    "Explanation",
    "Table",
    "calibrate",
    "conservatism",
    "explain",
    "out_of_sample",
    "probability_bound",
    "sweep",
]
