from functools import partial
from typing import ClassVar

import numpy as np

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.lazy import LazyRows
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG, ScenarioRule, loss_bounds
from pyomo_dro.counterparts.risk.subsets import weighted_bound
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.inputs.scalars import count
from pyomo_dro.measures import RDU, Choquet
from pyomo_dro.measures.distortions.base import ConicDistortion
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.scenario_risk import RiskSeparator
from pyomo_dro.worst_case.smoothed import SmoothedRisk, can_smooth

_EDGE = 1e-9  # Tangents stay this far from 0 and 1, where the slope of h may be infinite.


@register_rule
class RiskCuts(ScenarioRule):
    """Any concave distortion or submodular capacity, on any number of scenarios.

    Problem: the worst rank-dependent value of the losses.
    """

    result = (
        "cuts, added as they are needed. At the solution x_t it ranks the losses L and finds their worst weights w_t. "
        "The tangent of the weighted loss there must be at most rho."
    )
    latex = r"w_t^\top \big(L(x_t) + \nabla L(x_t)(x - x_t)\big) \le \rho \quad t = 1, 2, \dots"
    symbols = {
        "t": "the number of an iteration",
        "w_t": "the weights that the measure gives the scenarios in that iteration's worst case",
    }
    method = "cutting_plane"
    measures: ClassVar[tuple[type, ...]] = (RDU, Choquet)
    guarantee = Guarantee.EXACT
    cones = ()
    iterative = True
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Algorithms 1 and 4"
    rank = ranks.CUTS
    options = {"max_ranked_scenarios": 500}

    def build(self, problem: RiskProblem, program: Program) -> None:
        columns, most = (
            np.arange(program.width),
            count(self.option(problem, "max_ranked_scenarios"), "max_ranked_scenarios", 0),
        )
        for cost in problem.costs:
            separator = RiskSeparator(problem, cost)
            is_ranked = isinstance(separator.problem.measure, RDU | Choquet) and len(separator.oracle.samples) <= most
            restriction = partial(ranking_restriction, separator) if is_ranked else None
            smoothing = partial(SmoothedRisk, problem, cost, len(columns)) if can_smooth(problem, cost) else None
            program.lazy.append(LazyRows(columns, separator, problem.value_column, restriction, smoothing=smoothing))


def ranking_restriction(separator: RiskSeparator, x: np.ndarray) -> Program:
    """A safe program of linear size that is exact for decisions that rank the scenarios as x does (section 4.2).

    Of all the events of Theorem 2 it keeps the nested ones of the worst k scenarios.
    """
    problem, measure = separator.problem, separator.problem.measure
    separator(x, 0.0)
    ranked, program = separator.ranked, Program()
    assert ranked is not None
    program.variables(len(x))
    losses, order = loss_bounds(problem, separator.cost, separator.oracle.samples, program), ranked.order

    def sums(region: Program, vector: Affine) -> Affine:
        if vector.is_constant:
            return Affine.of(np.cumsum(vector.constant[order])[:-1])
        tails = region.variables(len(order) - 1)
        region.zero(tails - tails[:-1].scatter(np.arange(1, len(tails)), len(tails)) - vector[order[:-1]])
        return tails

    def ceilings(region: Program, tails: Affine) -> Affine:
        if not tails.is_constant and isinstance(measure.distortion, ConicDistortion):
            return measure.distortion.hypograph(region, tails)
        if tails.is_constant:
            return Affine.of(np.cumsum(ranked.weights[order])[:-1])
        worst = np.clip(np.cumsum(ranked.probabilities[order])[:-1], _EDGE, 1 - _EDGE)
        return (tails - worst) * measure.distortion.slope(worst) + measure.distortion(worst)  # tangents lie above h

    # A capacity replaces the probabilities, so all the scenarios count.
    ambiguity = Scenarios(np.zeros((len(order), 1))) if isinstance(measure, Choquet) else problem.ambiguity
    program.nonnegative(problem.value - weighted_bound(ambiguity, program, losses, sums, ceilings))
    return program
