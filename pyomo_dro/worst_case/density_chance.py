"""The probability of violation under a known distribution, and its largest value over a divergence ball."""

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import DivergenceBall, Gaussian, KernelDensity, Scenarios
from pyomo_dro.ambiguity.divergence import centre_of, is_known, possible
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluator
from pyomo_dro.worst_case.fixed_rows import FixedRows, fixed_rows

_DRAWS = 400_000


@evaluator(Chance, (Scenarios, Gaussian, KernelDensity, DivergenceBall))
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    ambiguity, centre = problem.ambiguity, centre_of(problem.ambiguity)
    rows = fixed_rows(ambiguity, problem.rows, x)

    def worst(nominal: float) -> float:
        return nominal if is_known(ambiguity) else ambiguity.divergence.worst_probability(nominal, ambiguity.radius)

    if not isinstance(centre, Scenarios):
        nominal, exact = _under_density(centre, rows)
        return Evaluation(0.0) if nominal is None else Evaluation(worst(nominal), exact)
    failing, p = np.zeros(len(centre), dtype=bool), centre.probabilities
    failing[possible(ambiguity)] = rows.fail_at(centre.samples[possible(ambiguity)] - centre.mean)
    value = worst(min(float(p[failing].sum()), 1.0)) if failing.any() else 0.0
    q = np.zeros(len(p))
    for event, mass in ((failing, value), (~failing, 1 - value)):
        shape = p[event] if p[event].any() else np.ones(event.sum())
        q[event] = mass * shape / shape.sum()
    return Evaluation(value, True, Distribution(centre_of(problem.whole).samples, q))


def _under_density(density: Gaussian | KernelDensity, rows: FixedRows) -> tuple[float | None, bool]:
    """The probability, or None where no row can fail, and whether it is exact or a bound from simulation."""
    curved = np.array([np.sum(root @ density.cov * root) for root in rows.factors])
    live = rows.at_risk(np.linalg.norm(rows.slopes @ density.root.T, axis=1) + curved)
    if not len(live):
        return None, True
    levels = rows.levels[live] + (density.centres - density.mean) @ rows.slopes[live].T
    noise = rows.slopes[live] @ density.noise_root.T
    deviations, union = np.linalg.norm(noise, axis=1), 1.0
    if not curved[live].any():
        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.where(deviations > 0, special.ndtr(levels / deviations), levels > rows.tolerances[live]).mean(
                axis=0
            )
        union = min(float(each.sum()), 1.0)
        if len(live) == 1 or each.max() >= union * (1 - 1e-9):
            return union, True
        if isinstance(density, Gaussian):
            from scipy.stats import multivariate_normal  # slow to import, and seldom needed

            unit = noise / deviations[:, None]
            normal = multivariate_normal(cov=unit @ unit.T, allow_singular=True, seed=0)
            return float(np.clip(1 - normal.cdf(-levels[0] / deviations), each.max(), union)), True
    failures = sum(
        int(rows.fail_at(density.sample(_DRAWS // 8, seed) - density.mean).sum()) for seed in range(10**6, 10**6 + 8)
    )
    bound = special.betaincinv(failures + 1, _DRAWS - failures, 0.999) if failures < _DRAWS else 1.0
    return min(float(bound), union), False
