"""Keywords of `solve` as scripts for other solvers pass them."""

import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_dro as dro


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.least = pyo.Constraint(expr=m.x >= 3)
    m.obj = pyo.Objective(expr=2 * m.x)
    return m


@pytest.mark.parametrize(
    "keywords",
    [
        {"options": {"tol": "1e-4", "time_limit": "60"}},
        {"tol": 1e-5, "options": {"tol": 1e-4}},
        {"engine": "scip", "time_limit": 60, "options": {"time_limit": 90}},
        {"logfile": "", "io_options": {}, "skip_trivial_constraints": True},
    ],
)
def test_accepted(keywords):
    assert pyo.SolverFactory("dro").solve(model(), **keywords).problem.upper_bound == pytest.approx(6)


def test_the_earlier_time_limit_holds():
    results = pyo.SolverFactory("dro").solve(model(), time_limit=60, options={"time_limit": 0})
    assert results.solver.termination_condition == "maxTimeLimit"


@pytest.mark.parametrize("suffixes", [[".*"], "dual"])
def test_suffixes_are_patterns(suffixes):
    results = pyo.SolverFactory("dro").solve(model(), suffixes=suffixes, load_solutions=False)
    assert results.solution(0).constraint["least"]["Dual"] == pytest.approx(2)
    with pytest.raises(dro.DataError, match="regular expressions"):
        pyo.SolverFactory("dro").solve(model(), suffixes=["*"])


def test_tee_to_a_stream(capfd):
    pyo.SolverFactory("dro").solve(model(), tee=(stream := io.StringIO()))
    assert "Optimal" in stream.getvalue()
    assert not capfd.readouterr().out


def test_logs_of_threads_leave_standard_output_alone(tmp_path):
    before, paths = (sys.stdout, os.fstat(1).st_ino), [tmp_path / f"{i}.log" for i in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: pyo.SolverFactory("dro").solve(model(), logfile=path), paths))
    assert (sys.stdout, os.fstat(1).st_ino) == before
    assert [path.read_text().count("Model status") for path in paths] == [1] * 12


def test_the_dual_of_a_row_without_bounds():
    m = model()
    m.free = pyo.Constraint(expr=(None, m.x, float("inf")))
    duals = SolverFactory("dro").solve(m).solution_loader.get_duals([m.least, m.free])
    assert list(duals.values()) == pytest.approx([2, 0])
