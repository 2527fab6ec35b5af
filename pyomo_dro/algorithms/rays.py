"""The search for a ray along which the objective falls while every risk stays within its bound."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.newton import Newton
from pyomo_dro.algorithms.oracles import Oracles
from pyomo_dro.algorithms.unbounded_master import LARGEST_BOX
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.recession import recession_program
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.engines import Solution

_ROUGH_GAP = 0.5  # any direction that falls will do
_LEAST_SHARE = 0.3  # of the box
_CLEAR_FALL = 1e-6  # of the risks' spreads along the ray


def has_falling_ray(
    oracles: Oracles, start: np.ndarray, newton: Newton, units: np.ndarray, solve: Callable[[Oracles], Solution]
) -> bool:
    """After Newton's method has run far out from `start`.

    So far out, a risk is its own slope. The direction that leaves most room in all the bounds, and in the objective,
    is therefore the optimum of a bounded program, which `solve` finds. The oracles then judge points on that ray.
    """
    base, risks = oracles.base, np.isin(np.arange(oracles.base.width), oracles.values)
    context = oracles.context.auxiliary(None, gap=_ROUGH_GAP).inner()
    prices, heading = newton.typical_prices, np.where(risks, 0.0, newton.x - start) / units
    program = _directions(oracles, np.where(risks, np.inf, LARGEST_BOX * units), prices)
    # This keeps the search away from 0, where all the scenarios tie.
    ahead = heading / units * np.abs(heading).max() / (heading @ heading) / (_LEAST_SHARE * LARGEST_BOX)
    program.nonnegative(Affine.from_matrix(ahead[None, :], -1.0))
    if (found := solve(Oracles(program, context))).x is None or not found.objective < 0:
        return False
    far = start + found.x[: base.width]
    probe = oracles.probe(far, candidate=False)
    falls = base.value(far) - base.value(start) < -_CLEAR_FALL * (prices @ probe.spreads)
    return bool(falls and (probe.excesses < 0).all() and Residuals(base).violation(far) is None)


def _directions(oracles: Oracles, reach: np.ndarray, prices: np.ndarray) -> Program:
    program = recession_program(oracles.base).within(reach)
    program.constraints.pop()  # the box takes the place of the floor on the objective
    excess = program.variables(1)
    program.nonnegative(excess - program.objective)
    program.objective = excess
    for rows, value, price in zip(oracles.lazy, oracles.values, prices, strict=True):
        risk = program.variables(1)
        program.nonnegative(Affine.variables(value) + excess / price - risk)
        program.lazy.append(replace(rows, columns=np.where(rows.columns == value, risk.columns, rows.columns)))
    return program
