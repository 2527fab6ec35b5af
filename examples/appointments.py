"""How long to make each patient's slot, when only the mean and the variance of the visits are known.

After Bertsimas, Sim and Zhang, Adaptive Distributionally Robust Optimization. A visit may take any time, so a wait
that is affine in the times cannot gain from a slot. A lifted rule also sees their squared deviations, and can.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

MEAN, DEVIATION = np.array([20.0, 30, 25, 40, 30, 45]), np.array([3.0, 4, 6, 8, 9, 12])
PATIENTS, SESSION, OVERTIME = len(MEAN), 210, 2


def visits(uncorrelated):
    """With `uncorrelated`, the variance of each run of visits is also at most the sum of their variances."""
    runs = [slice(i, j + 1) for i in range(PATIENTS) for j in range(i, PATIENTS if uncorrelated else i + 1)]
    return dro.LiftedSet(
        dimension=PATIENTS,
        auxiliaries=len(runs),
        support=lambda z, u: [z >= 0, *(sum((z - MEAN)[run]) ** 2 <= u[k] for k, run in enumerate(runs))],
        expectations=lambda z, u: [z == MEAN, *(u[k] <= sum(DEVIATION[run] ** 2) for k, run in enumerate(runs))],
    )


def schedule(known, policy):
    m = pyo.ConcreteModel()
    m.N = pyo.RangeSet(0, PATIENTS - 1)
    m.slot = pyo.Var(m.N, domain=pyo.NonNegativeReals)
    m.session = pyo.Constraint(expr=sum(m.slot.values()) <= SESSION)
    m.time = dro.RandomParam(m.N, ambiguity=known)
    # The delay after a visit is the next patient's wait or, after the last, the overtime.
    m.delay = dro.AdaptiveVar(m.N, depends_on=m.time, policy=policy, domain=pyo.NonNegativeReals)
    m.queue = dro.RobustConstraint(
        m.N, rule=lambda m, j: m.delay[j] >= (m.delay[j - 1] if j else 0) + m.time[j] - m.slot[j]
    )
    *waits, overtime = m.delay.values()
    m.obj = dro.RiskObjective(cost=sum(waits) + OVERTIME * overtime, measure=dro.Expectation())
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return np.array([slot.value for slot in m.slot.values()]), pyo.value(m.obj)


def simulated(slots, times):
    delay, cost = 0, 0
    for j in range(PATIENTS):
        delay = np.maximum(delay + times[:, j] - slots[j], 0)
        cost += delay.mean() * (OVERTIME if j == PATIENTS - 1 else 1)
    return cost


days = np.random.default_rng(0).gamma((MEAN / DEVIATION) ** 2, DEVIATION**2 / MEAN, (100_000, PATIENTS))
print(f"{'rule':22}{'slots in minutes':>36}{'guaranteed cost':>17}{'with gamma times':>18}")
for name, policy, uncorrelated in [
    ("affine", "affine", False),
    ("lifted", "lifted", False),
    ("lifted, uncorrelated", "lifted", True),
]:
    slots, bound = schedule(visits(uncorrelated), policy)
    print(f"{name:22}{''.join(f'{slot:6.1f}' for slot in slots)}{bound:17.2f}{simulated(slots, days):18.2f}")
print("\nThe affine rule's cost is the same for every schedule, so its slots mean nothing.")
