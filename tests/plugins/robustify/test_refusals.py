"""What is refused, with the user's own names and without a change, and what gets a warning."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec, network

import pyomo_dro as dro
from tests.plugins.robustify.support import BOX, DEMAND, ROBUSTIFY, TOWNS, refused, solved, transport


@pytest.mark.parametrize(
    "uncertain", [lambda m: m.p, lambda m: m.q, lambda m: [m.p[1]], lambda m: m.p[:], lambda m: "p"]
)
def test_an_immutable_param_has_been_folded(uncertain):
    m = pyo.ConcreteModel()
    m.p, m.q, m.x = pyo.Param([1], initialize=2), pyo.Param(initialize=3), pyo.Var()
    m.c = pyo.Constraint(expr=m.x >= m.p[1] + m.q)
    refused(m, "immutable Param.*folded.*mutable=True", uncertain(m), dro.Box([0], [1]))


def test_a_param_that_appears_nowhere():
    m = transport()
    m.fee = pyo.Param(initialize=2, mutable=True)
    m.paid = pyo.Constraint(expr=m.size["north"] >= pyo.value(m.fee))
    m.off = pyo.Constraint(expr=m.size["north"] >= m.fee)
    m.off.deactivate()
    refused(m, r"holds 'fee',.*value\(\)", [m.demand, m.fee], dro.Box(0, [1, 1, 1, 1]), m.ship)


def test_arguments_of_the_wrong_kind():
    m, other = transport(), transport()
    refused(m, "needs uncertain", ambiguity=BOX)
    refused(m, "names no member", [], BOX)
    refused(m, "ambiguity is missing", m.demand)
    refused(m, "must be an ambiguity set", m.demand, np.ones((4, 3)))
    refused(m, "did you mean 'adaptive'", m.demand, BOX, adaptiv=m.ship)
    refused(m, "each of these once", m.demand, BOX, uncertain=m.demand)
    refused(m, "another model", other.demand, BOX)
    refused(m, "did you mean 'demand'", "demands", BOX)
    refused(m, "does not have", "", BOX)
    refused(m, "not a ndarray", m.demand, BOX, adaptive=np.array(1))
    refused(m, "afine", m.demand, BOX, policy="afine")
    refused(m, r"nothing for 'size\[south\]'", m.demand, BOX, m.size, depends_on={m.size: {"north": [], "south": None}})
    refused(m, "no order", {m.demand, m.size}, BOX)
    refused(m, "twice", [m.demand, m.demand["york"]], BOX)
    refused(m, r"'size\[north\]', which is not fixed", m.size, BOX)
    refused(m, "a Constraint", m.meet, BOX)
    refused(m, "Set", m.J, BOX)
    refused(m, "'demand', which is a Param", m.demand, BOX, m.demand)
    refused(m, "measure must be", m.demand, BOX, m.ship, measure="cvar")
    refused(m, "affine", m.demand, BOX, m.ship, policy="afine")
    with pytest.raises(dro.ModelError, match="another model"):
        ROBUSTIFY.create_using(m, other.demand, BOX)


def test_models_of_the_wrong_kind():
    abstract = pyo.AbstractModel()
    abstract.p = pyo.Param(mutable=True, initialize=1)
    for call in (ROBUSTIFY.apply_to, ROBUSTIFY.create_using):
        with pytest.raises(dro.ModelError, match="create_instance"):
            call(abstract, abstract.p, BOX)
        with pytest.raises(dro.ModelError, match="kernel"):
            call(pmo.block(), "p", BOX)
    refused(abstract.create_instance(), "another model.*create_instance", abstract.p, BOX)


def _disjunct(m):
    m.bad = gdp.Disjunct()
    m.bad.inner = pyo.Block()
    m.bad.inner.c = pyo.Constraint(expr=m.size["north"] >= m.demand["york"])


def _arc(m):
    m.out, m.into = network.Port(initialize={"flow": m.ship["north", "york"]}), network.Port()
    m.into.add(m.size["south"], "flow")
    m.bad = network.Arc(source=m.out, destination=m.into)


def _derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    m.bad = dae.DerivativeVar(m.level)


def _piecewise(m):
    m.bad = pyo.Piecewise(
        m.ship["north", "york"], m.size["north"], pw_pts=[0, 9, 70], f_rule=[0, 5, 6], pw_constr_type="EQ"
    )


def _reformulated(m):
    m.z = dro.RandomParam(ambiguity=dro.Box([0], [1]))
    m.bad = dro.RobustConstraint(expr=m.size["north"] >= m.z + m.demand["york"])
    pyo.TransformationFactory("dro.reformulate").apply_to(m)


def _two_vectors(m):
    m.z = dro.RandomParam(ambiguity=dro.Box([0], [1]))
    m.bad = dro.RobustConstraint(expr=m.size["north"] >= m.z + m.demand["york"])


OBSTACLES = {
    "SOS": lambda m: m.add_component("bad", pyo.SOSConstraint(var=m.ship, sos=1)),
    "Piecewise": _piecewise,
    "Disjunct": _disjunct,
    "logical": lambda m: m.add_component(
        "bad", pyo.LogicalConstraint(expr=pyo.lnot(m.size["north"] >= m.demand["york"]))
    ),
    "complementarity": lambda m: m.add_component(
        "bad", mpec.Complementarity(expr=mpec.complements(m.size["north"] >= 0, m.size["south"] >= m.demand["york"]))
    ),
    "Arc": _arc,
    "derivative": _derivative,
    "LMIConstraint": lambda m: m.add_component("bad", dro.LMIConstraint(expr=[[m.size["north"] - m.demand["york"]]])),
    "already replaced": _reformulated,
    "two RandomParams.*'demand'": _two_vectors,
}


@pytest.mark.parametrize("kind", OBSTACLES)
def test_what_has_no_robust_form_is_named(kind):
    m = transport()
    OBSTACLES[kind](m)
    refused(m, f"'bad'.*{kind}", m.demand, BOX, m.ship)


def test_the_same_components_may_stay_where_the_uncertainty_does_not_reach():
    m = transport()
    m.one = pyo.SOSConstraint(var=m.size, sos=2)
    m.either = gdp.Disjunction(expr=[[m.size["north"] <= 5], [m.size["north"] >= 65]])
    ROBUSTIFY.apply_to(m, m.demand, BOX, m.ship, "affine")
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    solved(m)
    assert m.size["north"].value >= 65 - 1e-6


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (lambda m: m.demand["york"] * m.demand["hull"], r"demand\[york\]"),
        (lambda m: m.size["north"] / m.demand["hull"], r"demand\[hull\]"),
        (lambda m: pyo.log(m.demand["hull"]), r"demand\[hull\]"),
        (lambda m: -abs(m.demand["hull"] - m.size["north"]), "non-convex"),
        (lambda m: m.demand["hull"] * m.size["north"] * m.size["south"], r"demand\[hull\]"),
        (lambda m: m.demand["hull"] * m.ship["north", "york"], r"ship\[north,york\]"),
        (lambda m: m.demand["hull"] * (1 + m.ship["north", "york"]), r"ship\[north,york\]"),
        (lambda m: m.size["north"] * m.ship["north", "york"], r"ship\[north,york\]"),
    ],
)
@pytest.mark.parametrize("objective", [False, True])
def test_what_is_not_affine_in_the_uncertainty(term, named, objective):
    m = transport()
    if objective:
        m.cost.deactivate()
    m.bad = pyo.Objective([7], rule={7: term(m)}) if objective else pyo.Constraint([7], rule={7: term(m) <= 9})
    message = refused(m, rf"^'bad\[7\]' cannot be made robust.*{named}", m.demand, BOX, m.ship, "affine")
    assert not any(suffix in message for suffix in ("_random", "_adaptive", "_robust", "_risk"))


def test_an_integer_variable_cannot_follow_a_rule():
    m = transport()
    m.ship["south", "hull"].domain = pyo.NonNegativeIntegers
    assert "_adaptive" not in refused(m, "'ship.*integer", m.demand, BOX, m.ship, "affine")


def test_an_equality_without_an_adaptive_variable(caplog):
    m = transport()
    m.stock = pyo.Var(m.J)
    m.balance = pyo.Constraint(m.J, rule=lambda m, j: m.stock[j] == sum(m.ship[:, j]) - m.demand[j])
    ROBUSTIFY.create_using(m, m.demand, BOX, m.stock)
    assert not caplog.text
    ROBUSTIFY.apply_to(m, m.demand, BOX)
    assert len(caplog.records) == 1
    assert all(part in caplog.text for part in ("'balance[york]' (like 2 more)", "'stock'", "adaptive"))


def test_a_robust_row_on_a_set_without_limits(caplog):
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, dro.MomentSet(DEMAND, np.eye(3)))
    assert "'meet[york]' (like 2 more) must hold for every outcome" in caplog.text and "alpha" in caplog.text


@pytest.mark.parametrize(
    "derived",
    [
        lambda m: pyo.Param(initialize=2 * m.demand["york"], mutable=True),
        lambda m: pyo.Param(m.J, initialize=lambda m, j: 2 * m.demand[j]),
        lambda m: pyo.Param(initialize=lambda m: sum(pyo.value(m.demand[j]) for j in m.J)),
        lambda m: pyo.Param(m.J, initialize={j: m.demand[j] for j in m.J}),
        lambda m: pyo.Param(m.J, default=lambda m, j: m.demand[j], mutable=True),
    ],
)
def test_a_param_computed_from_an_uncertain_one(derived, caplog):
    m, demand = transport(), dict.fromkeys(TOWNS, 1)
    m.peak, m.unrelated = derived(m), pyo.Param(m.J, initialize=lambda m, j: demand[j])
    ROBUSTIFY.apply_to(m, m.demand, BOX)
    assert "'peak' was computed from 'demand'" in caplog.text and "unrelated" not in caplog.text


def test_a_measure_without_an_uncertain_objective(caplog):
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, BOX, measure=dro.CVaR(0.1))
    assert m.cost.active and "has no effect" in caplog.text


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_a_later_constraint_that_misses_the_uncertainty(solver, caplog):
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, BOX, m.ship, "affine")
    m.later = pyo.Constraint(expr=m.ship["north", "york"] <= 3)
    solved(m, solver)
    assert "'later' holds 'ship[north,york]'" in caplog.text and "a separate decision" in caplog.text


@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        (lambda m: m.ship["south", "york"].fix(0), "'ship[south,york]' has been fixed"),
        (lambda m: m.ship.setub(90), "'ship[north,york]' has been given other bounds"),
        (lambda m: m.size["north"].setub(3 * m.demand["york"]), "'size[north]' holds 'demand[york]'"),
        (lambda m: m.meet["hull"].activate(), "'meet[hull]' holds"),
        (lambda m: m.meet["hull"].set_value(m.ship["north", "hull"] >= 3), "'meet[hull]' has been changed"),
        (lambda m: next(m.component_data_objects(pyo.Objective)).set_sense(pyo.maximize), "has been changed"),
    ],
)
def test_a_later_edit_that_goes_to_an_original(edit, warning, caplog):
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, BOX, m.ship, "affine")
    m.ship_adaptive["north", "hull"].setub(80)
    solved(m)
    assert not caplog.text
    edit(m)
    solved(m)
    assert len(caplog.records) == 1 and warning in caplog.text


@pytest.mark.parametrize(("sign", "is_exposed"), [(1, True), (-1, False)])
def test_a_support_with_one_open_side(sign, is_exposed, caplog):
    m = pyo.ConcreteModel()
    m.d, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.c = pyo.Constraint(expr=m.x >= sign * m.d)
    ROBUSTIFY.apply_to(m, m.d, dro.WassersteinBall([[1], [2]], radius=1, lower=0))
    assert ("'c' must hold for every outcome" in caplog.text) == is_exposed


@pytest.mark.parametrize("copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_named_expression_that_is_changed_later(copy, caplog):
    m = pyo.ConcreteModel()
    m.d, m.x = pyo.Param(initialize=2, mutable=True), pyo.Var()
    m.need = pyo.Expression(expr=2 * m.d)
    m.c, m.obj = pyo.Constraint(expr=m.x >= m.need), pyo.Objective(expr=m.x + m.d)
    ROBUSTIFY.apply_to(m, m.d, dro.Box(1, 3))
    m = copy(m)
    solved(m)
    assert not caplog.text
    m.need.set_value(m.d + 1)
    solved(m)
    assert "'need' has been changed" in caplog.text and "'need_robust'" in caplog.text
    caplog.clear()
    m.c.activate()
    ROBUSTIFY.apply_to(m, m.d)
    solved(m)
    assert m.x.value == pytest.approx(4) and not caplog.text
