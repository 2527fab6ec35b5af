"""The engines' own options and limits, as a user passes them."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import knapsack, level_model, moment_set, optimum, risk_model, solve, weighted_scenarios


@pytest.mark.parametrize(
    ("engine", "options"),
    [
        ("highs", {"objective_target": 1000.0}),
        ("highs", {"mip_max_improving_sols": 1}),
        ("highs", {"mip_max_nodes": 1}),
        ("scip", {"limits/bestsol": 2}),
        ("scip", {"limits/solutions": 2}),
        ("scip", {"limits/primal": 1000.0}),
        ("scip", {"limits/nodes": 1}),
    ],
)
def test_a_limit_keeps_the_incumbent(engine, options):
    m, _ = knapsack(40, enumerated=False)
    results = solve(m, engine=engine, options=options)
    assert results.solver.status == "aborted" and results.solver.termination_condition in ("maxIterations", "other")
    assert 1000 <= pyo.value(m.obj) == results.problem.lower_bound <= results.problem.upper_bound
    assert all(row.uslack() >= 0 for row in m.rows.values())


def test_a_cutoff_that_nothing_beats_is_not_infeasibility():
    m, best = knapsack(12)
    results = solve(m, engine="highs", options={"objective_bound": 2.0 * best})
    assert results.solver.termination_condition == "other" or pyo.value(m.obj) == best


@pytest.mark.parametrize(
    ("engine", "name"), [("highs", "mip_abs_gap"), ("scip", "limits/absgap"), (None, "mip_abs_gap")]
)
def test_an_absolute_gap_is_in_the_users_units(engine, name):
    m, best = knapsack(16)
    results = solve(m, engine=engine, options={name: 5.0})
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.obj) == best and results.problem.upper_bound <= best + 5


@pytest.mark.parametrize(("engine", "name"), [("highs", "mip_rel_gap"), ("scip", "limits/gap")])
def test_an_engines_relative_gap_takes_the_place_of_tol(engine, name):
    results = solve(knapsack(40, enumerated=False)[0], engine=engine, options={name: 0.1})
    assert pyo.check_optimal_termination(results)
    assert 1e-4 < results.problem.upper_bound / results.problem.lower_bound - 1 <= 0.1


@pytest.mark.parametrize("options", [{"threads": 1}, {"limits/nodes": 10**6}, {"max_iter": 300, "random_seed": 3}])
def test_each_engine_of_a_solve_gets_only_its_own_options(options):
    def build():
        return risk_model(dro.DivergenceBall(weighted_scenarios(0), dro.divergences.KL(), 0.1), dro.CVaR(0.5), 2)

    assert optimum(build(), options=options) == pytest.approx(optimum(build()), rel=1e-6)


def test_options_that_no_engine_took_are_reported():
    assert "no option 'threads'" in solve(level_model(moment_set(0)), options={"threads": 1}).solver.message
    with pytest.raises(dro.DataError, match="did you mean 'threads'"):
        solve(level_model(moment_set(0)), options={"thread": 1})
    with pytest.raises(dro.DataError, match="Clarabel has no option 'threads'"):
        solve(level_model(moment_set(0)), engine="clarabel", options={"threads": 1})


def test_the_number_of_threads_can_change_between_solves():
    m, best = knapsack(12)
    assert [optimum(m, options=options) for options in ({"threads": 2}, {"threads": 1}, {}, {"threads": 3})] == [
        best
    ] * 4
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m, options={"threads": 1}))
    assert optimum(m, options={"threads": 2}) == best


def test_scip_prints_nothing_but_callbacks_may(capfd):
    optimum(level_model(moment_set(0), choose=2), "scip_direct")  # which sends SCIP's errors through Python for good
    m = level_model(moment_set(0), choose=2)
    optimum(m, engine="scip", options={"numerics/feastol": 1e-13, "numerics/dualfeastol": 1e-13})
    with pytest.raises(dro.DataError):
        solve(m, engine="scip", options={"limits/nodes": -7})
    assert capfd.readouterr() == ("", "")
    m = risk_model(weighted_scenarios(0), dro.RDU(dro.distortions.DualPower(2)), 2, method="cutting_plane")
    results = solve(m, callback=lambda record: os.write(1, b"seen\n") < 0)
    assert capfd.readouterr().out.count("seen") == len(results.solver.history)


def test_tol_ends_a_tree_of_cuts():
    m, _ = knapsack(40, enumerated=False)
    values = np.random.default_rng(0).normal(100, 30, (15, 40))
    m.z = dro.RandomParam(range(40), ambiguity=dro.Scenarios(values))
    m.del_component(m.obj)
    m.obj = dro.RiskObjective(payoff=m.z @ m.x, measure=dro.RDU(dro.distortions.DualPower(2)), method="cutting_plane")
    results = solve(m, tol=0.1)
    assert pyo.check_optimal_termination(results)
    assert 0.01 < results.problem.lower_bound / results.problem.upper_bound - 1 <= 0.1


def test_an_outside_highs_can_change_its_threads_too():
    results = [solve(knapsack(12)[0], engine="appsi_highs", options={"threads": n}).solver for n in (2, 1)]
    assert [(result.engine, result.message) for result in results] == [("appsi_highs", "Optimal.")] * 2
