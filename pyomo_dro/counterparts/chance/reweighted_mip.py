from functools import partial
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import Mixture, ProbabilityBounds
from pyomo_dro.ambiguity.divergence import REWEIGHTED_SETS, possible, possible_probabilities
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.counterparts.chance.scenario_mip import ScenarioMIP, failures, hold_knapsack, unless_switchable
from pyomo_dro.counterparts.expectation.scenarios import possible_samples, worst_mean
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance, Expectation
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case.ranking import RankOracle


@register_rule
class ReweightedMIP(Rule):
    """Any rows on scenarios within bounds or in a mixture, with one binary variable for each scenario that may fail.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "f_k(x, z_i) <= M_ki y_i for every row and scenario, and the sum of the q_i y_i is at most alpha for all "
        "probabilities q in the set. That is a knapsack row within most bounds, and is else written by duality."
    )
    latex = r"f_k(x, z_i) \le M_{ki} y_i,\quad \max_{q \in Q} \sum_i q_i y_i \le \alpha,\quad y \in \{0, 1\}^N"
    symbols = ScenarioMIP.symbols | {"q": "probabilities of the scenarios", "Q": "the ambiguity set"}
    method = "mip"
    measures = (Chance,)
    sets = (*REWEIGHTED_SETS, Mixture)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER)
    adds_integers = True
    source = "the definition"
    options = ScenarioMIP.options

    def obstacle(self, problem: ChanceProblem) -> str | None:
        if not _has_only_scenarios(problem.ambiguity):
            return "needs scenarios in every part"
        return unless_switchable(problem, len(_scenarios(problem.ambiguity)[1]))

    def build(self, problem: ChanceProblem, program: Program) -> None:
        known, allowed = problem.ambiguity, problem.alpha * (1 + TIGHT)
        samples, p = _scenarios(known)
        if isinstance(known, ProbabilityBounds) and (knapsack := _knapsack(known, allowed)) is not None:
            hold_knapsack(problem, program, samples, *knapsack)
            return
        # The nominal probabilities are a member, so they give valid big-Ms.
        fails, switched = failures(problem, program, samples, p, allowed, partial(_worst_probability, known))
        program.nonnegative(1 - _worst(known, program, fails.scatter(switched, len(p))) / allowed, "risk")


def _has_only_scenarios(known: Any) -> bool:
    if isinstance(known, Mixture):
        return all(_has_only_scenarios(known.parts[k]) for k in known.live)
    return is_finite(known)


def _scenarios(known: Any) -> tuple[np.ndarray, np.ndarray]:
    """The possible ones of all parts, and their nominal probabilities."""
    if not isinstance(known, Mixture):
        return possible_samples(known), possible_probabilities(known)
    samples, p = [], []
    for k, weight in zip(known.live, possible_probabilities(known.weights), strict=True):
        points, shares = _scenarios(known.parts[k])
        samples.append(known.lifted(k, points))
        p.append(weight * shares)
    return np.vstack(samples), np.concatenate(p)


def _worst(known: Any, program: Program, values: Affine) -> Affine:
    if not isinstance(known, Mixture):
        return worst_mean(known, program, values)
    parts = [known.parts[k] for k in known.live]
    ends = np.cumsum([0, *(len(_scenarios(own)[1]) for own in parts)])
    means = stack(_worst(own, program, values[ends[k] : ends[k + 1]]) for k, own in enumerate(parts))
    return worst_mean(known.weights, program, means)


def _worst_probability(known: Any, event: np.ndarray) -> float:
    if isinstance(known, Mixture):
        parts = [known.parts[k] for k in known.live]
        shares = np.split(event, np.cumsum([len(_scenarios(own)[1]) for own in parts[:-1]], dtype=int))
        known, event = known.weights, np.array(list(map(_worst_probability, parts, shares)))
    return float(RankOracle(Expectation(), known)(event).weights @ event)


def _knapsack(bounds: ProbabilityBounds, allowed: float) -> tuple[np.ndarray, float] | None:
    """An event is rare enough if its upper bounds say so, or the lower ones of the rest. Mostly one test has both."""
    lower, upper = bounds.lower[possible(bounds)], bounds.upper[possible(bounds)]
    left = allowed - (1 - lower.sum())
    if left <= 0 and (left < 0 or lower.all()) or (upper * left <= lower * allowed).all():
        return upper, allowed
    return (lower, left) if left > 0 and (lower * allowed <= upper * left).all() else None
