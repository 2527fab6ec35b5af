import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms.recourse import workers
from tests.two_stage import TwoStage

CASE = TwoStage(0, 90, "technology recourse cost", complete=False)


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(CASE.least(lambda costs: CASE.cvar(costs, 0.2)), rel=2e-6)


@pytest.fixture
def pools(monkeypatch):
    """Those that have had an executor."""
    found, close = [], workers.ScenarioPool.close
    monkeypatch.setattr(workers.ScenarioPool, "close", lambda pool: (found.append(pool), close(pool)))
    return found


def optimum(executor, **settings):
    results = pyo.SolverFactory("dro").solve(CASE.model(dro.CVaR(0.2)), executor=executor, **settings)
    assert (results.solver.termination_condition, results.solver.decomposition) == ("optimal", "benders")
    return results.problem.upper_bound


@pytest.mark.parametrize(("kind", "count"), [(ThreadPoolExecutor, 3), (ProcessPoolExecutor, 1)])
def test_each_chunk_is_sent_once(kind, count, expected, pools, caplog):
    with kind(count) as executor:
        assert optimum(executor) == expected
    assert [pool.deliveries for pool in pools] == [count] and not caplog.text
    assert not workers._held


def test_a_process_pool_gives_the_same_and_can_be_used_again(expected, caplog):
    with ProcessPoolExecutor(2) as executor:
        assert [optimum(executor), optimum(executor)] == [expected] * 2
    assert not caplog.text


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_a_pool_whose_worker_dies_is_left_behind(expected, caplog):
    with ProcessPoolExecutor(2) as executor:

        def kill(record):
            if record.iteration == 1:
                os.kill(next(iter(executor._processes)), signal.SIGKILL)

        assert optimum(executor, callback=kill) == expected
    assert "in this process now" in caplog.text


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_also_when_a_worker_dies(expected, pools, caplog):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        assert optimum(client.get_executor()) == expected

        def kill(record):
            if record.iteration == 1:
                holders = client.run(lambda: os.getpid() * bool(workers._held))
                os.kill(max(holders.values()), signal.SIGKILL)

        assert optimum(client.get_executor(), callback=kill) == expected
    assert pools[1].deliveries > 2 and "in this process now" not in caplog.text


def test_a_dask_client_itself_is_refused():
    with pytest.raises(dro.DataError, match="get_executor"):
        optimum(object())
