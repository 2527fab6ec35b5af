import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import (
    Chance,
    draws,
    level_model,
    moment_set,
    optimum,
    printed,
    reformulated,
    risk_model,
    weighted_scenarios,
    weights,
)

matplotlib.use("Agg")
KL = dro.divergences.KL()


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def lines(ax):
    assert ax.get_legend() is not None and ax.get_xlabel() and ax.get_ylabel()
    return {line.get_label(): line.get_xydata() for line in ax.get_lines()}


@pytest.mark.parametrize("prepare", [lambda m: m, reformulated])
def test_markdown_has_the_formula_and_the_constants(prepare):
    text = dro.explain(prepare(level_model(moment_set(0), alpha=0.1)))._repr_markdown_()
    assert r"\kappa \sqrt" in text and r"$\kappa = 3$" in text and r"$\alpha = 0.1$" in text


def test_names_stay_text():
    m = level_model(moment_set(0))
    m.odd = Chance(["<b>$x$*_a_*|`"], rule=lambda m, _: m.z[0] <= m.level, alpha=0.1)
    title = next(line for line in dro.explain(m.odd)._repr_markdown_().splitlines() if "odd" in line)
    assert not set(title) & set("<>$*_|`[]")


def test_every_rule_has_a_formula_and_a_place_in_the_support_table():
    ours = [rule for rule in dro.rules() if type(rule).__module__.startswith("pyomo_dro")]
    assert all(rule.latex and rule.latex.count("{") == rule.latex.count("}") for rule in ours)
    row = next(row for row in dro.support_table() if (row["measure"], row["set"]) == ("Chance", "WassersteinBall"))
    assert "mip (exact)" in row["methods"] and "cvar (safe)" in row["methods"]


@pytest.mark.parametrize("prepare", [lambda m: m, reformulated])
def test_compare_gives_each_optimum_and_leaves_the_model(prepare):
    def build(method="auto"):
        return level_model(moment_set(0), segments=[[0, 1], [2, 3]], method=method)

    before = printed(m := prepare(build()))
    table = dro.compare(m, m.safe, ["bonferroni", "relaxation", "sopc"])
    assert table["objective"][:2] == pytest.approx([optimum(build("bonferroni")), optimum(build("relaxation"))])
    assert table["guarantee"] == ["safe", "relaxation", None] and "sopc" in table[2]["message"]
    assert "cvar" in dro.compare(m, "safe")["method"] and printed(m) == before
    with pytest.raises(dro.ModelError, match="which has 'safe'"):
        dro.compare(m, m.total)


def test_bounds_and_probabilities():
    m = risk_model(dro.DivergenceBall(weighted_scenarios(0), KL, 0.1), dro.CVaR(0.9), method="cutting_plane")
    drawn = lines(dro.plots.bounds(pyo.SolverFactory("dro").solve(m)))
    assert drawn["lower bound"][-1, 1] == pytest.approx(pyo.value(m.obj), rel=1e-5)
    nominal, worst = (np.array(bars.datavalues) for bars in dro.plots.probabilities(m.obj).containers)
    assert KL.between(worst, nominal) == pytest.approx(0.1, rel=1e-4) and worst[-1] > nominal[-1]


def test_distortion_and_simplex():
    h = dro.distortions.Prelec(0.6)
    drawn = lines(dro.plots.distortion(h))
    assert (drawn["upper bound"][:, 1] >= h(drawn["upper bound"][:, 0]) - 1e-9).all()
    ax = dro.plots.simplex(dro.DivergenceBall(dro.Scenarios([1, 2, 3]), KL, 0.05), dro.distortions.Gini(0.5))
    outer, inner = ax.patches[:2]
    assert outer.get_path().contains_points(inner.get_xy()).all()
    x, y = inner.get_xy()[7]
    assert KL.between([1 - x - y / 3**0.5, x - y / 3**0.5, 2 * y / 3**0.5], [1 / 3] * 3) == pytest.approx(
        0.05, rel=1e-2
    )


def test_feasible_region():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 6)), dro.RandomParam(ambiguity=dro.MomentSet(1, 1))
    m.safe = Chance(expr=m.z <= m.x, alpha=0.1)
    edges = [
        area.get_paths()[0].vertices[:, 0].min() for area in dro.plots.feasible_region(m, m.x, m.y, 25).collections
    ]
    assert edges == pytest.approx([1, 4], abs=0.02) and m.x.value is None


def test_pictures_from_data():
    data = draws(0, 200) / 3 + 2.7
    optimum(m := risk_model(dro.Scenarios(data), dro.CREM()))
    drawn = lines(dro.plots.envelope(m.obj, data))
    assert (drawn["envelope"][:, 1] >= drawn["samples"][:, 1]).all()
    drawn = lines(dro.plots.cost_distribution({"mine": dro.out_of_sample(m, data)}))
    assert np.interp(0.5, *drawn["mine"].T[::-1]) == pytest.approx(np.median(data @ weights(m)) - 3, abs=1e-3)
    table = dro.sweep(lambda alpha: level_model(moment_set(0), alpha), [0.1, 0.2])
    assert lines(dro.plots.price_of_robustness(table))["worst case"][:, 1].tolist() == table["objective"]
    level = lines(dro.plots.value_of_data(KL, 0.1, 10, 0.95, [500]))["perturbed risk level"][0, 1]
    assert level == KL.perturbed_risk(0.1, KL.radius(0.95, 500, 10))
