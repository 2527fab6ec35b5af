"""Production and inventory under affine rules, beside the LP by hand, RSOME and PyROS.

The model and its data are those of Ben-Tal, Goryashko, Guslitzer and Nemirovski, "Adjustable robust solutions of
uncertain linear programs". Three factories fill a store, and production sees the demand of earlier periods.
"""

import logging
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import pyros
from scipy import sparse

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import installed, least, on_lp_solvers
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

FACTORIES, RATE, LEAST, MOST, SPREAD = range(3), 567, 500, 2000, 0.2


class Season:
    def __init__(self, periods: int, trial: Trial) -> None:
        wave = 1 + 0.5 * np.sin(np.pi * np.arange(periods) / 12)
        self.periods, self.total, self.cost = range(periods), 13600 * periods / 24, np.outer([1, 1.5, 2], wave)
        self.demand, self.cost = trial.moved(1000 * wave), trial.moved(self.cost, 2)
        self.lower, self.upper = (1 - SPREAD) * self.demand, (1 + SPREAD) * self.demand

    def state(self, m: pyo.ConcreteModel, constraint: type, trial: Trial) -> object:
        """Add the constraints to a model that has `make` and `demand`, and return its cost."""
        stock = [LEAST]
        for t in self.periods:
            stock.append(stock[-1] + sum(m.make[f, t] for f in FACTORIES) - m.demand[t])
        m.total = constraint(FACTORIES, rule=lambda m, f: sum(m.make[f, t] for t in self.periods) <= self.total)
        m.stock = constraint(self.periods, rule=lambda m, t: (LEAST, stock[t + 1], MOST))
        trial.extend(m, m.make[0, 0] + m.make[1, 0] <= 3 * RATE, constraint)
        return sum(self.cost[index] * make for index, make in m.make.items())

    def ours(self, trial: Trial) -> Answer:
        m = pyo.ConcreteModel()
        m.demand = dro.RandomParam(self.periods, ambiguity=dro.Box(self.lower, self.upper))
        past = [[m.demand[s] for s in range(t)] for t in self.periods]
        m.make = dro.AdaptiveVar(
            FACTORIES, self.periods, depends_on=lambda m, f, t: past[t], policy="affine", bounds=(0, RATE)
        )
        m.obj = dro.RiskObjective(cost=self.state(m, dro.RobustConstraint, trial), measure=dro.WorstCase())
        return solved(m, trial)

    def by_hand(self, trial: Trial, solver: str) -> float:
        """A slope is the response in the period `now` to the largest deviation of the demand in the period `seen`."""
        count, deviation = len(self.periods), SPREAD * self.demand
        now, seen = np.tril_indices(count, -1)
        level, slope = cp.Variable((len(FACTORIES), count)), cp.Variable((len(FACTORIES), len(now)))
        by_now, by_seen = (sparse.eye_array(count, format="csr")[index] for index in (now, seen))
        so_far = sparse.csr_array((seen[:, None] == seen) & (now[:, None] <= now), dtype=float)
        swing, stock = cp.abs(slope) @ by_now, LEAST + np.tri(count) @ (level.sum(axis=0) - self.demand)
        drift = cp.abs(slope.sum(axis=0) @ so_far - deviation[seen]) @ by_now + deviation
        rows = [level >= swing, level + swing <= RATE, stock - drift >= LEAST, stock + drift <= MOST]
        rows += [level.sum(axis=1) + cp.abs(slope @ by_seen).sum(axis=1) <= self.total]
        rows += trial.extra(level[0, 0] + level[1, 0] <= 3 * RATE)
        surcharge = cp.norm1(cp.multiply(self.cost[:, now], slope).sum(axis=0) @ by_seen)
        return least(cp.multiply(self.cost, level).sum() + surcharge, rows, solver)

    def in_rsome(self, trial: Trial) -> float:
        from rsome import ro

        m, periods = ro.Model(), len(self.periods)
        demand, make = m.rvar(periods), m.ldr((len(FACTORIES), periods))
        for t in self.periods[1:]:
            make[:, t].adapt(demand[:t])
        m.minmax((self.cost * make).sum(), (demand >= self.lower, demand <= self.upper))
        stock = LEAST + np.tri(periods) @ (make.sum(axis=0) - demand)
        m.st(make >= 0, make <= RATE, make.sum(axis=1) <= self.total, stock >= LEAST, stock <= MOST)
        if trial.slack:
            m.st(make[:2, 0].sum() <= 3 * RATE)
        m.solve(display=False)
        return m.get()

    def in_pyros(self, trial: Trial) -> float:
        """PyROS has two stages, so the rules are written out, with their coefficients as its first stage."""
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(self.periods, initialize=dict(enumerate(self.demand)), mutable=True)
        m.level = pyo.Var(FACTORIES, self.periods, bounds=(0, RATE), initialize=0)
        m.slope = pyo.Var([(f, t, s) for f, t in m.level for s in range(t)], initialize=0)

        def make(m: pyo.ConcreteModel, f: int, t: int) -> object:
            return m.level[f, t] + sum(m.slope[f, t, s] * (m.demand[s] - self.demand[s]) for s in range(t))

        m.make = pyo.Expression(FACTORIES, self.periods, rule=make)
        m.rate = pyo.Constraint(FACTORIES, self.periods[1:], rule=lambda m, f, t: (0, m.make[f, t], RATE))
        m.obj = pyo.Objective(expr=self.state(m, pyo.Constraint, trial))
        highs, quiet = pyo.SolverFactory("appsi_highs"), logging.Logger("pyros", logging.ERROR)
        results = pyo.SolverFactory("pyros").solve(
            *(m, [m.level, m.slope], [], [m.demand], pyros.BoxSet(np.column_stack([self.lower, self.upper]))),
            *(highs, highs),
            objective_focus=pyros.ObjectiveType.worst_case,
            solve_master_globally=True,
            bypass_local_separation=True,
            robust_feasibility_tolerance=1e-6,
            progress_logger=quiet,
        )
        if results.pyros_termination_condition is not pyros.pyrosTerminationCondition.robust_optimal:
            raise AssertionError(f"PyROS ended with {results.pyros_termination_condition}")
        return results.final_objective_value


def run() -> Iterator[Row]:
    peers = on_lp_solvers("the LP in CVXPY", Season.by_hand)
    peers |= {"RSOME": installed("rsome.ro", Season.in_rsome), "PyROS with HiGHS": Season.in_pyros}
    yield compare("Affine inventory, 24 periods", partial(Season, 24), Season.ours, peers, 1)
