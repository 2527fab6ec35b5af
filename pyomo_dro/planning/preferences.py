"""Where the size or the shape of a problem changes the order in which `auto` tries the rules."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dro.algorithms.descent import Descent
from pyomo_dro.algorithms.dinkelbach import Dinkelbach
from pyomo_dro.algorithms.nonconcave import BilinearRefinement
from pyomo_dro.algorithms.sample_risks import RadiusPremiumInALoop
from pyomo_dro.ambiguity import Gaussian
from pyomo_dro.ambiguity.divergence import centre_of, is_known
from pyomo_dro.counterparts import Guarantee, Rule, ranks
from pyomo_dro.counterparts.chance.row_by_row import Bonferroni
from pyomo_dro.counterparts.chance.sampled import SampledRows
from pyomo_dro.counterparts.entropic import has_uniform
from pyomo_dro.counterparts.ranks import Rank
from pyomo_dro.counterparts.risk.bilinear import MOST_WEIGHTS, Bilinear
from pyomo_dro.counterparts.risk.crem_cuts import TargetCuts
from pyomo_dro.counterparts.risk.downside import DownsideRule
from pyomo_dro.counterparts.risk.evar import EntropicCuts, ScenarioEntropic
from pyomo_dro.counterparts.risk.tail_mixture import TailMixture
from pyomo_dro.counterparts.risk.wasserstein_cuts import WassersteinCuts
from pyomo_dro.measures import distortions, divergences, utilities
from pyomo_dro.problems import ChanceProblem, Problem, RiskProblem
from pyomo_dro.worst_case.smoothed import can_smooth

# The scenarios from which cutting planes beat one linear, or one conic, program in few decisions.
_MANY_FOR_AN_LP, _MANY_FOR_CONES = 4000, 400
_MANY_FOR_A_TREE = 600  # rows, which a search solves again at each node
# Where Newton's method backs the cuts, they take about as long as one program with this many parts of one kind.
# `python -m benchmarks planner` tests these figures.
_ROWS = 6000  # for the samples in a linear program that is solved through its dual
_OTHER_ROWS = 1300  # the same under a limit or beside cones, where the dual is no shorter
_KINKS, _SECOND_ORDER_CONES, _OTHER_CONES = 3000, 4000, 900
_DECISIONS = 150  # beyond which Newton's own steps grow dear
_FEW_FOR_CUTS = 25  # decisions, for which plain cuts are as quick
_MANY_FOR_A_SEARCH = 128  # draws
_FREE_DECISION_WEIGHT = 20  # cuts need more steps for a decision off its bounds, as nearly all are that may be negative
_QUADRATIC = divergences.ModifiedChiSquared, divergences.ChiSquared, divergences.Hellinger, divergences.Variation


class Preference(NamedTuple):
    """Where `applies`, the rule has this `place` among the ranks."""

    rule: type[Rule]
    applies: Callable[[RiskProblem], bool]
    place: int
    reason: str


def _many_scenarios(problem: RiskProblem, linear: bool) -> int:
    decisions, least = problem.decisions, _MANY_FOR_AN_LP if linear else _MANY_FOR_CONES
    return max(least, len(decisions) ** 2, _FREE_DECISION_WEIGHT * int(np.sum(decisions.lower < 0)) ** 2)


def _is_small_program(problem: RiskProblem, corners: int, cones: float, limited: bool = False) -> bool:
    """Whether one program beats cutting planes. For each scenario it has a row for each of these `corners`.

    It takes as long as they do with this many `cones`, which is infinite where the scenarios have none.
    """
    count = len(centre_of(problem.ambiguity))
    if _has_integers(problem):
        return count * (corners + 1) <= max(_MANY_FOR_A_TREE, len(problem.decisions) ** 2)
    if not all(can_smooth(problem, cost) for cost in problem.costs):
        return count * (corners + 1) <= _many_scenarios(problem, cones == math.inf)
    kinks = max(sum(len(group) - 1 for group in cost.maxima) for cost in problem.costs)
    if cones < math.inf:
        rows = _ROWS if problem.is_constrained else 2 * _OTHER_ROWS  # a limit slows the cuts, but not a conic solver
    else:
        rows = _OTHER_ROWS if limited or problem.is_constrained or (corners and kinks) else _ROWS
    work = count * (corners / rows + kinks / _KINKS + 1 / cones)
    return work <= max(1, len(problem.decisions) / _DECISIONS)


def _is_small_mixture(problem: RiskProblem) -> bool:
    if not isinstance(distortion := problem.measure.distortion, distortions.PiecewiseLinear):
        return False
    cones: float = _OTHER_CONES
    if isinstance(problem.measure.utility, utilities.PiecewiseLinear):
        is_quadratic = isinstance(getattr(problem.ambiguity, "divergence", None), _QUADRATIC)
        cones = math.inf if is_known(problem.ambiguity) else _SECOND_ORDER_CONES if is_quadratic else cones
    return _is_small_program(problem, len(distortion.line) - 1, cones)


def _has_few_cones(problem: RiskProblem) -> bool:
    return not _has_integers(problem) and _is_small_program(problem, 0, _OTHER_CONES * 2 / 3)


def _has_many_samples(problem: RiskProblem) -> bool:
    """On a Wasserstein ball of order 1, where the risk is that on the samples plus a premium."""
    ball, distortion = problem.ambiguity, problem.measure.distortion
    if ball.order != 1 or not isinstance(distortion, distortions.PiecewiseLinear):
        return False
    samples = replace(problem, whole=problem.whole.empirical, ambiguity=ball.empirical)
    return not _is_small_program(samples, len(distortion.line) - 1, math.inf, ball.norm == 2)


def _suits_plain_cuts(problem: RiskProblem) -> bool:
    """They cut the premium too, which keeps the master linear, but leaves them without Newton's method."""
    few = len(problem.decisions) <= _FEW_FOR_CUTS and problem.ambiguity.norm != 2
    return (few or _has_integers(problem)) and _has_many_samples(problem)


def _has_integers(problem: RiskProblem) -> bool:
    return bool(problem.decisions.integer.any())


def _has_few_decisions(problem: RiskProblem) -> bool:
    """Or many continuous ones that reach an affine cost only through the coefficients of a few random entries."""
    through_few = problem.is_affine and not _has_integers(problem) and len(problem.entries) + 2 <= MOST_WEIGHTS
    return not problem.is_constrained and (through_few or len(problem.decisions) - 1 <= MOST_WEIGHTS)


_FIRST = int(ranks.CLOSED_FORM)
_SMALL = "one program beats cutting planes while the scenarios are few beside the decisions"
_LARGE = "with this many samples, cuts beat one program"
_PREFERENCES = (
    Preference(TailMixture, _is_small_mixture, _FIRST, _SMALL),
    Preference(ScenarioEntropic, _has_few_cones, _FIRST, _SMALL),
    Preference(WassersteinCuts, _suits_plain_cuts, ranks.COMPACT - 2, _LARGE),
    Preference(RadiusPremiumInALoop, _has_many_samples, ranks.COMPACT - 1, _LARGE),
    Preference(
        EntropicCuts,
        lambda problem: has_uniform(problem.ambiguity),
        ranks.CUTS,
        "a uniform entry has no exact form in cones",
    ),
    Preference(
        EntropicCuts,
        lambda problem: _has_integers(problem) and not problem.ambiguity.is_normal,
        ranks.CUTS,
        "beside integers, cuts beat exponential cones",
    ),
    Preference(
        TargetCuts,
        lambda problem: len(centre_of(problem.ambiguity)) > _many_scenarios(problem, False),
        ranks.COMPACT - 1,
        "with this many draws, cuts beat one program",
    ),
    Preference(Dinkelbach, _has_integers, _FIRST, "with integers, a few searches at fixed ratios beat one cone"),
    Preference(
        BilinearRefinement,
        _has_few_decisions,
        ranks.SEARCH,
        "it can branch on a few decisions directly, which is faster",
    ),
    # There the plain products step back, behind their refinement.
    Preference(Bilinear, _has_few_decisions, (ranks.SEARCH + ranks.LAST_RESORT) // 2, ""),
)


def rank_of(rule: Rule, problem: Problem) -> int:
    """The rule's place for this problem. It is a `Rank` where there is a reason to give."""
    for preference in _PREFERENCES:
        if type(rule) is preference.rule and isinstance(problem, RiskProblem) and preference.applies(problem):
            return Rank(preference.place, preference.reason)
    return rule.rank_for(problem)


def objection(rule: Rule, problem: Problem, iterative: bool = True) -> str | None:
    """Why `auto` passes over a rule, whether or not that could serve."""
    if not rule.is_automatic(problem):
        return "is used only on request"
    if isinstance(problem, RiskProblem) and Descent().accepts(problem) and not isinstance(rule, Descent):
        is_global = rule.guarantee_for(problem) is Guarantee.EXACT
        if is_global and len(centre_of(problem.ambiguity)) > _MANY_FOR_A_SEARCH:
            return "would search globally, with work for each of many draws"
        if iterative and not is_global:
            return "is no better than the first step of 'descent'"
    if isinstance(rule, DownsideRule):
        return "is never tighter than the entropic bound"
    if isinstance(rule, Bonferroni) and isinstance(problem, ChanceProblem):
        is_normal = isinstance(centre_of(problem.ambiguity), Gaussian)
        samples = is_normal and SampledRows().beats_even_split(problem, iterative)
        return "is usually looser than sampling, with so many rows for each decision" if samples else None
    return None
