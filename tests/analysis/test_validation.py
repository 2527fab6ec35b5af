import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import optimize, special, stats

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, draws, level_model, optimum, reformulated, risk_model, weights

DATA = draws(1, 30, 3)


def tail_model(samples, radius):
    return risk_model(dro.WassersteinBall(samples, radius), dro.CVaR(0.2))


def at_radius(radius):
    return tail_model(DATA, radius)


def safe_model(samples, radius):
    return level_model(dro.WassersteinBall(samples, radius), 0.2, method="cvar")


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_out_of_sample_matches_the_definitions(solver):
    m, fresh = allocation(dro.Scenarios(DATA)), draws(1, 2000, 3)
    m.risk = dro.Risk(cost=cost(m), measure=dro.CVaR(0.1))
    m.safe = Chance(expr=cost(m) <= 0.9, alpha=0.2)
    m.obj = pyo.Objective(expr=m.x[0] - 2 * m.risk, sense=pyo.maximize)
    optimum(m, solver)
    found, costs = dro.out_of_sample(m, fresh), fresh @ weights(m)
    safe, risk = found.row("safe"), found.row("risk")
    interval = stats.binomtest(int((costs > 0.9).sum()), 2000).proportion_ci()
    assert [safe["violation_rate"], safe["rate_lower"], safe["rate_upper"]] == pytest.approx(
        [(costs > 0.9).mean(), *interval]
    )
    assert [risk["risk"], risk["cost_50%"]] == pytest.approx([np.sort(costs)[-200:].mean(), np.median(costs)])
    assert found.objective == pytest.approx(m.x[0].value - 2 * risk["risk"])
    assert found.to_pandas().shape[0] == 2 and "violation_rate" in str(found)


def test_entropic_risk_out_of_sample():
    optimum(m := risk_model(dro.Independent([dro.Normal(0, 1)] * 3), dro.EVaR(0.2)))
    costs = DATA @ weights(m) - 3
    expected = optimize.minimize_scalar(
        lambda t: t * (special.logsumexp(costs / t) - np.log(30 * 0.2)), bounds=(1e-3, 9)
    )
    assert dro.out_of_sample(m, DATA).objective == pytest.approx(expected.fun, abs=1e-7)


def test_samples_are_matched_by_label_and_by_parameter():
    m = reformulated(at_radius(0.1))
    optimum(m, "highs")
    expected = dro.out_of_sample(m, DATA).objective
    assert dro.out_of_sample(m, pd.DataFrame(DATA)[[2, 0, 1]]).objective == pytest.approx(expected)
    assert dro.out_of_sample(m, {"z": DATA}).objective == pytest.approx(expected)
    with pytest.raises(dro.DataError, match="'z'.*size 3"):
        dro.out_of_sample(m, DATA[:, :2])
    with pytest.raises(dro.ModelError, match="Solve the model first"):
        dro.out_of_sample(at_radius(0), DATA)


def test_a_sweep_keeps_what_did_not_fail():
    table = dro.sweep(at_radius, [0, -1, 0.1], samples=DATA)
    assert table["status"] == ["optimal", "error", "optimal"] and "radius" in table[1]["message"]
    assert table["price"] == [0, None, pytest.approx(optimum(at_radius(0.1)) - optimum(at_radius(0)))]
    assert table[0]["out_of_sample"] == pytest.approx(table[0]["objective"]) and "x[0]" in table.solutions[2]
    capped = dro.sweep(lambda top: level_model(dro.Scenarios(DATA), bounds=(-9, top)), [-5, 5])
    assert capped["status"] == ["infeasible", "optimal"]


def test_forward_validation_by_hand():
    table = dro.calibrate(tail_model, DATA, [0, 0.5], scheme="forward", folds=2)
    for row in table:
        scores = []
        for end in (10, 20):
            optimum(m := tail_model(DATA[:end], row["radius"]))
            scores.append(np.sort(DATA[end : end + 10] @ weights(m))[-2:].mean() - 3)
        assert row["out_of_sample"] == pytest.approx(np.mean(scores))
    assert table.best == table[int(np.argmin(table["out_of_sample"]))]["radius"]


@pytest.mark.parametrize("scheme", ["kfold", "holdout"])
def test_the_smallest_reliable_radius(scheme):
    table = dro.calibrate(safe_model, pd.DataFrame(DATA), [1, 0.1, 0.03, 0], scheme=scheme, reliability=0.97, seed=2)
    assert table.best == min(row["radius"] for row in table if row["reliability"] >= 0.97)
    assert table.row(1)["reliability"] == 1
    assert dro.calibrate(tail_model, DATA, [0], reliability=1).best is None


def on(executor):
    swept = dro.sweep(at_radius, [0, -1, 0.1], executor=executor)
    return swept["objective"], swept["status"], dro.calibrate(tail_model, DATA, [0, 0.1], executor=executor).rows


def test_a_process_pool_gives_the_same():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert on(pool) == on(None)


def test_a_dask_cluster_gives_the_same():
    from distributed import Client, LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        assert on(client.get_executor()) == on(None)


RETURNS = np.random.default_rng(0).normal(np.linspace(0.01, 0.03, 10), np.linspace(0.03, 0.1, 10), (40, 10))


def capped(samples, radius):
    m = allocation(dro.WassersteinBall(samples, radius))
    m.total.set_value(sum(m.x.values()) <= 1)
    m.risk = dro.Risk(payoff=m.z @ m.x, measure=dro.CVaR(0.2))
    m.cap = pyo.Constraint(expr=m.risk <= 0.02)
    m.obj = pyo.Objective(expr=sum(j * m.x[j] for j in m.N), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_a_limit_on_a_risk_is_tested_out_of_sample(solver):
    optimum(m := capped(RETURNS[:20], 0), solver)
    test, losses = dro.out_of_sample(m, RETURNS[20:], quantiles=0.9), np.sort(-RETURNS[20:] @ weights(m))
    assert test.excesses == {"cap": pytest.approx(losses[-4:].mean() - 0.02, abs=2e-6)}
    assert "break 'cap'" in str(test)


def test_calibration_keeps_to_limits_on_risks():
    choice = dro.calibrate(capped, RETURNS, [0, 0.1], folds=2, progress=False)
    assert list(choice["feasible"]) == [False, True] and choice.best == 0.1
    assert dro.sweep(lambda radius: capped(RETURNS[:20], radius), 0, RETURNS[20:])[0]["excess"] > 0


def test_calibration_splits_the_tables_of_several_parameters_alike():
    def build(samples, radius):
        assert np.array_equal(samples["w"], 2 * samples["z"])
        m = capped(samples["z"], radius)
        m.w = dro.RandomParam(m.N, ambiguity=dro.Scenarios(samples["w"]))
        m.other = dro.Risk(payoff=m.w @ m.x, measure=dro.CVaR(0.2))
        m.also = pyo.Constraint(expr=m.other <= 1)
        return m

    assert dro.calibrate(build, {"z": RETURNS, "w": 2 * RETURNS}, [0, 0.1], folds=2).best == 0.1
    with pytest.raises(dro.DataError, match=r"\[39, 40\] rows"):
        dro.calibrate(build, {"z": RETURNS, "w": RETURNS[1:]}, [0])


def test_a_tight_limit_of_zero_holds_on_the_training_data():
    for seed in range(10):
        data = np.random.default_rng(seed).normal(np.linspace(0.05, 0.1, 4), np.linspace(0.01, 0.2, 4), (30, 4))
        m = capped(data, 0)
        m.cap.set_value(m.risk <= 0)
        optimum(m)
        assert -1e-5 < dro.out_of_sample(m, data).excesses["cap"] <= 0
