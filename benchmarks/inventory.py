"""Production and inventory under affine rules, beside RSOME and beside PyROS.

The model and its data are those of Ben-Tal, Goryashko, Guslitzer and Nemirovski, "Adjustable robust solutions of
uncertain linear programs". Three factories fill a store, and production sees the demand of earlier periods.
"""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import pyros

import pyomo_dro as dro
from benchmarks.harness import Row, has_rsome, optimum, race, require_agreement

FACTORIES, RATE, LEAST, MOST, SPREAD = range(3), 567, 500, 2000, 0.2


class Season:
    def __init__(self, periods: int) -> None:
        wave = 1 + 0.5 * np.sin(np.pi * np.arange(periods) / 12)
        self.periods, self.total, self.cost = range(periods), 13600 * periods / 24, np.outer([1, 1.5, 2], wave)
        self.demand = 1000 * wave
        self.lower, self.upper = (1 - SPREAD) * self.demand, (1 + SPREAD) * self.demand

    def state(self, m: pyo.ConcreteModel, constraint: type) -> object:
        """Add the constraints to a model that has `make` and `demand`, and return its cost."""
        stock = [LEAST]
        for t in self.periods:
            stock.append(stock[-1] + sum(m.make[f, t] for f in FACTORIES) - m.demand[t])
        m.total = constraint(FACTORIES, rule=lambda m, f: sum(m.make[f, t] for t in self.periods) <= self.total)
        m.stock = constraint(self.periods, rule=lambda m, t: (LEAST, stock[t + 1], MOST))
        return sum(self.cost[index] * make for index, make in m.make.items())

    def model(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.demand = dro.RandomParam(self.periods, ambiguity=dro.Box(self.lower, self.upper))
        past = [[m.demand[s] for s in range(t)] for t in self.periods]
        m.make = dro.AdaptiveVar(
            FACTORIES, self.periods, depends_on=lambda m, f, t: past[t], policy="affine", bounds=(0, RATE)
        )
        m.obj = dro.RiskObjective(cost=self.state(m, dro.RobustConstraint), measure=dro.WorstCase())
        return m

    def ours(self) -> float:
        return optimum(self.model())

    def in_rsome(self) -> float:
        from rsome import ro

        m, periods = ro.Model(), len(self.periods)
        demand, make = m.rvar(periods), m.ldr((len(FACTORIES), periods))
        for t in self.periods[1:]:
            make[:, t].adapt(demand[:t])
        m.minmax((self.cost * make).sum(), (demand >= self.lower, demand <= self.upper))
        stock = LEAST + np.tri(periods) @ (make.sum(axis=0) - demand)
        m.st(make >= 0, make <= RATE, make.sum(axis=1) <= self.total, stock >= LEAST, stock <= MOST)
        m.solve(display=False)
        return m.get()

    def in_pyros(self) -> float:
        """PyROS has two stages, so the rules are written out, with their coefficients as its first stage."""
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(self.periods, initialize=dict(enumerate(self.demand)), mutable=True)
        m.level = pyo.Var(FACTORIES, self.periods, bounds=(0, RATE), initialize=0)
        m.slope = pyo.Var([(f, t, s) for f, t in m.level for s in range(t)], initialize=0)

        def make(m: pyo.ConcreteModel, f: int, t: int) -> object:
            return m.level[f, t] + sum(m.slope[f, t, s] * (m.demand[s] - self.demand[s]) for s in range(t))

        m.make = pyo.Expression(FACTORIES, self.periods, rule=make)
        m.rate = pyo.Constraint(FACTORIES, self.periods[1:], rule=lambda m, f, t: (0, m.make[f, t], RATE))
        m.obj = pyo.Objective(expr=self.state(m, pyo.Constraint))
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
    cases = [(24, Season.in_rsome, 5, "RSOME")] if has_rsome() else []
    for periods, peer, repeats, note in (*cases, (6, Season.in_pyros, 1, "PyROS with HiGHS")):
        season = Season(periods)
        own, other = race(season.ours, partial(peer, season), repeats=repeats)
        require_agreement(own[1], other[1])
        yield Row(f"Affine inventory, {periods} periods", own[0], other[0], 1, note)
