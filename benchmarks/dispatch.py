"""A dispatch with thousands of chance constraints, or with one joint one, beside its cone program in CVXPY.

The network is the IEEE 118-bus case as PYPOWER ships it. The wind farms and the line ratings are made up.
"""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from pypower.api import case118, ext2int, makePTDF
from scipy.special import ndtri

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import least
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

ALPHA, FARMS, LINES, UNITS = 0.05, np.arange(5, 118, 12), 186, 54
Kind = type[dro.MomentSet | dro.Gaussian]


def safety(kind: Kind, alpha: float) -> float:
    """The standard deviations that a row must keep in hand."""
    return np.sqrt(1 / alpha - 1) if kind is dro.MomentSet else -ndtri(alpha)


class Grid:
    """Units produce `output - share * total error`. Lines carry what the power transfer factors give."""

    def __init__(self, kind: Kind, hours: int, joint: bool, trial: Trial) -> None:
        case = ext2int(case118())
        factors = makePTDF(case["baseMVA"], case["bus"], case["branch"]).round(9)
        self.hours, self.capacity, self.costs = hours, case["gen"][:, 8], trial.moved(case["gencost"][:, 4:6].T)
        self.kind, self.joint = kind, joint
        # On moments, ratings that bind the joint constraint leave Bonferroni's inequality no solution.
        self.line_factor = safety(kind, ALPHA / (2 * LINES) if joint and kind is dro.Gaussian else ALPHA)
        self.by_unit, self.by_farm = factors[:, case["gen"][:, 0].astype(int)], factors[:, FARMS]
        demand = trial.moved(np.outer(case["bus"][:, 2], np.linspace(0.7, 0.9, hours)))
        self.demand, self.drawn = demand.sum(axis=0), factors @ demand
        self.cov = 40 * 0.6 ** np.abs(np.subtract.outer(FARMS, FARMS) / 12)
        self.cov *= np.outer(*[trial.moved(np.ones(len(FARMS)))] * 2)
        # The ratings leave some room to a dispatch in proportion to the capacities.
        shares = self.capacity / self.capacity.sum()
        flows = np.outer(self.by_unit @ shares, self.demand) - self.drawn
        swings = self.by_farm - (self.by_unit @ shares)[:, None]
        room = (20 if joint and kind is dro.MomentSet else 5) * np.sqrt((swings @ self.cov * swings).sum(axis=1))
        self.rating = 25 + 1.15 * np.abs(flows).max(axis=1) + room

    def model(self) -> pyo.ConcreteModel:
        m, (lines, units), variance = pyo.ConcreteModel(), map(range, self.by_unit.shape), self.cov.sum()
        hours, farms, chance = range(self.hours), range(len(FARMS)), dro.DistributionallyRobustChanceConstraint
        m.output, m.share = (pyo.Var(hours, units, domain=pyo.NonNegativeReals) for _ in range(2))
        m.flow, m.response = (pyo.Var(hours, lines) for _ in range(2))
        known = self.kind(np.zeros(self.hours * len(FARMS)), np.kron(np.eye(self.hours), self.cov))
        m.error, m.network = dro.RandomParam(hours, farms, ambiguity=known), pyo.ConstraintList()
        for t in hours:
            m.network.add(sum(m.output[t, :]) == self.demand[t])
            m.network.add(sum(m.share[t, :]) == 1)
            for line, factors in enumerate(self.by_unit):
                near = np.flatnonzero(factors).tolist()
                m.network.add(sum(factors[u] * m.output[t, u] for u in near) - m.flow[t, line] == self.drawn[line, t])
                m.network.add(sum(factors[u] * m.share[t, u] for u in near) - m.response[t, line] == 0)

        def thermal(m: pyo.ConcreteModel, t: int, line: int, sign: int) -> object:
            swing = sum(m.error[t, f] * (self.by_farm[line, f] - m.response[t, line]) for f in farms)
            return sign * (m.flow[t, line] + swing) <= self.rating[line]

        def headroom(m: pyo.ConcreteModel, t: int, u: int, sign: int) -> object:
            return sign * (m.output[t, u] - m.share[t, u] * sum(m.error[t, :])) <= self.capacity[u] * (sign > 0)

        if self.joint:
            m.thermal = chance(
                hours, rule=lambda m, t: [thermal(m, t, line, sign) for line in lines for sign in (-1, 1)], alpha=ALPHA
            )
        else:
            m.thermal = chance(hours, lines, (-1, 1), rule=thermal, alpha=ALPHA)
        m.headroom = chance(hours, units, (-1, 1), rule=headroom, alpha=ALPHA)
        curve, price = self.costs
        terms = (curve[u] * (p**2 + variance * m.share[t, u] ** 2) + price[u] * p for (t, u), p in m.output.items())
        m.cost = pyo.Objective(expr=sum(terms))
        return m

    def ours(self, trial: Trial) -> Answer:
        m = self.model()
        return solved(trial.extend(m, m.share[0, 0] + m.share[0, 1] <= 1.5), trial)

    def by_hand(self, trial: Trial) -> float:
        """Joint rows share their risk equally under a Gaussian. On moments each gets all of it, which is unsafe."""
        (lines, units), root, variance = self.by_unit.shape, np.linalg.cholesky(self.cov), self.cov.sum()
        output, share = (cp.Variable((units, self.hours), nonneg=True) for _ in range(2))
        flow, response = (cp.Variable((lines, self.hours)) for _ in range(2))
        reserve = safety(self.kind, ALPHA) * np.sqrt(variance) * share
        rows = [output.sum(0) == self.demand, share.sum(0) == 1, output >= reserve]
        rows += [output + reserve <= self.capacity[:, None], *trial.extra(share[0, 0] + share[1, 0] <= 1.5)]
        rows += [self.by_unit @ output - flow == self.drawn, self.by_unit @ share == response]
        for t in range(self.hours):
            deviation = cp.norm(self.by_farm @ root - cp.outer(response[:, t], root.sum(axis=0)), axis=1)
            rows.append(cp.abs(flow[:, t]) + self.line_factor * deviation <= self.rating)
        curve, price = self.costs
        cost = cp.sum(curve @ (output**2 + variance * share**2) + price @ output)
        return least(cost, rows)


def run() -> Iterator[Row]:
    for kind, hours in (dro.MomentSet, 8), (dro.Gaussian, 2):
        case = f"Dispatch on 118 buses, {2 * hours * (LINES + UNITS):,} chance constraints, `{kind.__name__}`"
        yield compare(case, partial(Grid, kind, hours, False), Grid.ours, {"the cones in CVXPY": Grid.by_hand}, 2)
    for kind, peer in (dro.MomentSet, "the easier, unsafe relaxation"), (dro.Gaussian, "Bonferroni's safe cones"):
        case = f"Dispatch on 118 buses, {2 * LINES} line limits as one joint constraint, `{kind.__name__}`"
        peers = {f"{peer} in CVXPY": Grid.by_hand}
        # Neither side is exact, and a search that ends at a local optimum may end elsewhere in another variant.
        yield compare(case, partial(Grid, kind, 1, True), Grid.ours, peers, same=False, tolerance=1e-2)
