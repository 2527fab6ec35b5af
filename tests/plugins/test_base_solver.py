"""Pyomo's ways to make and call a solver, the command line among them."""

import json
import logging
import subprocess
import sys

import pyomo.environ as pyo
import pytest
import yaml
from pyomo.scripting.pyomo_main import main

import pyomo_dro as dro
from tests.support import level_model, marginal_set, moment_set, optimum, reformulated

MODEL = """
import pyomo.environ as pyo
import pyomo_dro as dro

model = pyo.AbstractModel()
model.room = pyo.Param()
model.x, model.y = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
model.d = dro.RandomParam(ambiguity=dro.MomentSet(10, 4))
model.safe = dro.DistributionallyRobustChanceConstraint(rule=lambda m: m.d * m.x <= m.room, alpha=0.1)
model.cap = pyo.Constraint(rule=lambda m: m.y <= 5)
model.lmi = dro.LMIConstraint(rule=lambda m: [[9, m.y], [m.y, 9]])
model.obj = pyo.Objective(rule=lambda m: m.x + 2 * m.y, sense=pyo.maximize)
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `pyomo solve` on a model whose optimum is x = 48 / 16 and y = 5."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stock.py").write_text(MODEL)
    (tmp_path / "stock.dat").write_text("param room := 48;")
    loggers = [logging.getLogger(name) for name in ("pyomo", "pyomo.core", "pyomo.opt")]
    levels = [logger.level for logger in loggers]
    yield lambda *words: main(["solve", *words, "stock.py", "stock.dat"])
    sys.modules.pop("stock", None)
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)


@pytest.mark.parametrize(("name", "load"), [("out.json", json.loads), ("out.yml", yaml.safe_load)])
@pytest.mark.parametrize("solver", [["--solver=dro"], ["--solver=clarabel", "--transform=dro.reformulate"]])
def test_the_command_line_saves_the_solution(command, tmp_path, solver, name, load):
    command(*solver, f"--save-results={name}", "--solver-suffix=dual", "--solver-options=max_iter=99 time_limit=60")
    saved = load((tmp_path / name).read_text())
    solution = saved["Solution"][1]
    assert saved["Solver"][0]["Termination condition"] == solution["Status"] == "optimal"
    assert solution["Objective"]["obj"]["Value"] == pytest.approx(13)
    assert solution["Variable"]["x"]["Value"] == pytest.approx(3)
    assert solution["Constraint"]["cap"]["Dual"] == pytest.approx(2)


def test_a_new_process_finds_the_solver(command, tmp_path):
    script = "from pyomo.scripting.pyomo_main import main; main()"
    words = ["solve", "--solver=dro", "--json", "stock.py", "stock.dat"]
    subprocess.run([sys.executable, "-c", script, *words], check=True, capture_output=True)
    saved = json.loads((tmp_path / "results.json").read_text())
    assert saved["Solution"][1]["Objective"]["obj"]["Value"] == pytest.approx(13)


def test_the_command_line_prints_and_logs(command, tmp_path, capfd):
    command("--solver=dro", "--stream-solver", "--summary", "--solver-options=engine=clarabel tol=1e-5")
    shown = capfd.readouterr().out
    assert "Clarabel" in shown and "lower bound" in shown and "Solution Summary" in shown
    command("--solver=dro", "--stream-solver", "--logfile=run.log")
    assert "lower bound" in (tmp_path / "run.log").read_text()


@pytest.mark.parametrize("name", ["dro", "clarabel"])
def test_what_the_factory_and_the_manager_pass(name):
    m, expected = reformulated(level_model(moment_set(0))), optimum(level_model(moment_set(0)))
    solver = pyo.SolverFactory(name, solver_io="python", executable=None, validate=False, options="max_iter=1")
    assert solver.options.max_iter == 1 and solver.has_capability("integer") == (name == "dro")
    with pyo.SolverManagerFactory("serial") as manager:
        results = manager.solve(m, opt=name, solver_io=None, timelimit=None, file_determinism=10, logfile=None)
    assert results.problem.upper_bound == pytest.approx(expected)


@pytest.mark.parametrize("name", ["dro", "clarabel"])
@pytest.mark.parametrize("keyword", ["options", "options_string", None])
def test_options_as_text(name, keyword):
    solver, text = pyo.SolverFactory(name), "max_iter=1 presolve_enable=false"
    solver.set_options("max_iter=500" if keyword else text)
    results = solver.solve(reformulated(level_model(moment_set(0))), **({keyword: text} if keyword else {}))
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert solver.options.max_iter == (500 if keyword else 1)


def test_options_that_are_for_the_solver_itself():
    solver, m = pyo.SolverFactory("dro"), level_model(marginal_set(0))
    assert solver.solve(m, options="engine=scip tol=1e-5").solver.engine == "scip"
    assert solver.solve(m, engine="clarabel", options="engine=scip").solver.engine == "clarabel"
    assert solver.solve(m, options="timelimit=0").solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


@pytest.mark.parametrize("keywords", [{"options": "presolve"}, {"options": "a='b"}, {"options": 3}, {"logfile": "."}])
def test_bad_options_and_log_files(keywords):
    with pytest.raises(dro.DataError, match=next(iter(keywords))):
        pyo.SolverFactory("dro").solve(level_model(marginal_set(0)), **keywords)


@pytest.mark.parametrize("tee", [False, True])
@pytest.mark.parametrize(
    ("engine", "word"), [("highs", "HiGHS"), ("scip", "SCIP"), ("clarabel", "Clarabel"), ("appsi_highs", "HiGHS")]
)
def test_the_log_file_holds_what_tee_prints(engine, word, tee, tmp_path, capfd):
    path = tmp_path / "solve.log"
    optimum(level_model(marginal_set(0)), engine=engine, logfile=path, tee=tee)
    print("after")
    assert word in path.read_text() and "lower bound" in path.read_text()
    assert capfd.readouterr().out == path.read_text() * tee + "after\n"
