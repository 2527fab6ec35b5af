"""Slacks in place of free variables, checked by the optimality conditions of the original program."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dro as dro
from benchmarks import lot_sizing
from pyomo_dro.algorithms import Context, Progress
from pyomo_dro.algorithms.dispatch import run_program
from pyomo_dro.algorithms.strategy import strategy
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import Settings, Status, conic_engine, linear_engine
from pyomo_dro.reductions.slacks import SlacksForFreeVariables


def bounded_rules(seed, count=1600, unit=1.0, ties=1):
    """Each free variable has a row of its own, on either side, and stands in some of a few rows that tie them."""
    generator, program = np.random.default_rng(seed), Program()
    free, other = program.variables(count), program.variables(count, lower=0, upper=unit)
    sides = generator.choice([-2.0, 0.5, 3.0], count)
    own = free * sides + other * generator.normal(size=count) + unit * generator.uniform(0, 1, count)
    places = generator.integers(0, 40, ties * count), np.tile(np.arange(count), ties)
    tied = (free * sides).mapped(sparse.csr_array((generator.uniform(1, 2, ties * count), places)))
    program.nonnegative(stack([own[:500], tied[:30] - unit, own[500:900]]))
    program.zero(tied[30:] - 2 * unit)
    program.nonnegative(own[900:])
    program.objective = (generator.uniform(1, 2, count) * sides) @ free + generator.uniform(0, 1, count) @ other + 7
    return program


def usual(**settings):
    own = Settings(**settings)
    return Context(None, own, Progress(own.deadline))


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e6])
def test_the_point_and_its_multipliers_are_optimal_for_the_original(unit):
    program = bounded_rules(0, unit=unit)
    assert SlacksForFreeVariables().applies(program)
    reduced = SlacksForFreeVariables().apply(program)
    assert sum(len(block.rows) for block in reduced.program.constraints) == 40
    found = reduced.invert(linear_engine().solve(reduced.program))
    rows, duals = stack(block.rows for block in program.constraints), np.concatenate(found.duals)
    assert [len(own) for own in found.duals] == [len(block.rows) for block in program.constraints]
    assert found.objective == pytest.approx(program.value(found.x), rel=1e-10)
    assert found.objective == pytest.approx(linear_engine().solve(program).objective, rel=1e-8)
    assert rows.at(found.x).min() >= -1e-9 * unit and min(found.duals[0].min(), found.duals[2].min()) >= -1e-9
    assert np.abs(rows.at(found.x) * duals).max() <= 1e-9 * unit
    costs = program.objective.gradient(np.ones(1), program.width)
    assert costs - rows.gradient(duals, program.width) == pytest.approx(found.reduced_costs, abs=1e-9)
    assert not found.reduced_costs[:1600].any()


def test_verdicts_carry_over():
    infeasible, unbounded = bounded_rules(1), bounded_rules(1)
    infeasible.nonnegative(-Affine.variables([1600]) - 1)
    unbounded.objective = -unbounded.objective
    for program, status in ((infeasible, Status.INFEASIBLE), (unbounded, Status.UNBOUNDED)):
        assert strategy(program, usual()).reductions
        assert run_program(program, usual()).status is status


def test_it_is_kept_to_the_first_solve_of_a_large_linear_program_that_stays_sparse():
    program = bounded_rules(2)
    assert "slacks" in strategy(program, usual()).engine_reason
    curved, integer, tall = program.copy(), program.copy(), program.copy()
    curved.second_order(1.0, Affine.variables([0, 1]))
    integer.variables(1, integer=True)
    tall.nonnegative(program.constraints[2].rows + 1)
    dense = bounded_rules(2, ties=20)
    dense.nonnegative(dense.constraints.pop().rows + dense.variables(20, lower=0).sum())
    for other in (curved, integer, tall, dense, bounded_rules(2, count=1000)):
        assert not strategy(other, usual()).reductions
    for context in (usual(precise=True), usual(rays=True), usual().auxiliary(conic_engine())):
        assert not strategy(program, context).reductions


def test_affine_rules_on_a_network_keep_their_optimum_and_their_prices():
    distance = lot_sizing.distances(12)
    m, solver = lot_sizing.model(distance), pyo.SolverFactory("dro")
    m.cap = pyo.Param(initialize=25.0, mutable=True)
    m.small = dro.RobustConstraint(expr=m.stock[0] + m.move[1, 0] >= m.demand[0] + m.cap)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert "slacks" in str(dro.explain(m))
    before, price = solver.solve(m).problem.upper_bound, m.dual[m.small]
    m.cap = 25.001
    assert (solver.solve(m).problem.upper_bound - before) / 0.001 == pytest.approx(abs(price), rel=1e-4) and price
    m.small.deactivate()
    assert solver.solve(m).problem.upper_bound == pytest.approx(lot_sizing.by_hand(distance, eliminate=False))
