"""The worst case of a weighted sum of measures, under one distribution."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.divergence import centre_of, possible
from pyomo_dro.ambiguity.members import members, tilted
from pyomo_dro.conic import Program, stack
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import EVaR, WorstCase
from pyomo_dro.measures.distortions.averages import below
from pyomo_dro.measures.sums import WeightedSum
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.terms import NOT_SEPARATE, is_jointly_concave, separate_terms
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluate, risk_evaluator, solve_worst_case
from pyomo_dro.worst_case.scenario_risk import certain_loss, tolerant_losses

risk_evaluator(WeightedSum, type(None))(certain_loss)


@risk_evaluator(WeightedSum, AmbiguitySet)
def weighted_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    if (terms := separate_terms(problem)) is None:
        if not is_jointly_concave(problem):
            raise UnsupportedError(f"The evaluation of {problem.measure!r} {NOT_SEPARATE}.")
        return _jointly(problem, cost, x)
    weights = np.array([weight for weight, _ in terms])
    found = [evaluate(replace(problem, measure=own, costs=(cost,)), x) for _, own in terms]
    shown = [own for own, (_, measure) in zip(found, terms, strict=True) if not isinstance(measure, WorstCase)]
    interval = None
    if any(own.interval for own in found):
        low, high = weights @ [own.interval or (own.value, own.value) for own in found]
        interval = float(low), float(high)
    return Evaluation(
        float(weights @ [own.value for own in found]),
        all(own.exact for own in found),
        (shown or found)[0].distribution,
        interval=interval,
    )


def _jointly(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """Each term is concave in the probabilities q, so one conic program finds the q that is worst for their sum."""
    scenarios, program = possible(problem.ambiguity), Program()
    costs = outcomes(cost, centre_of(problem.ambiguity).samples[scenarios], x)[0]
    (q, penalty), order = members(problem.ambiguity, program), np.argsort(-costs)
    tails = program.variables(len(costs) - 1)
    program.zero(tails - tails[:-1].scatter(np.arange(1, len(tails)), len(tails)) - q[order[:-1]])
    least, span, rises = 0.0, 0.0, [-penalty]
    for weight, own in problem.measure.parts:
        losses = weight * tolerant_losses(replace(problem, measure=own), costs)
        if not np.isfinite(losses).all():
            return Evaluation(math.inf)
        least, span = least + losses.min(), span + np.ptp(losses)
        if isinstance(own, EVaR):
            rises.append((losses - losses.min()) @ tilted(program, q, own.rarity))
        elif len(tails):
            rises.append(-np.diff(losses[order]) @ below(own.distortion, program, tails))
    program.objective = -stack(rises).sum() / (span or 1.0)
    point, solution = solve_worst_case(program)
    probabilities = np.zeros(len(centre_of(problem.whole)))
    probabilities[scenarios] = np.maximum(q.at(point), 0)
    worst = Distribution(centre_of(problem.whole).samples, probabilities / probabilities.sum())
    return Evaluation(float(least - solution.objective * (span or 1.0)), True, worst)
