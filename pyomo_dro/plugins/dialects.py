"""What each solver that Pyomo knows calls its gap and its time limit, and what its answers are worth."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.solvers.plugins.solvers.ASL import ASL

_LEAST_SECONDS = 1e-3  # several solvers take 0 for no limit, or for an error
_MOST_SECONDS = 2_000_000  # glpk counts milliseconds in 32 bits


@dataclass(frozen=True)
class Option:
    """`spellings` matches the names that a user may give it under, in any case."""

    name: str
    spellings: str = ""

    def key_in(self, options: Mapping[str, object]) -> str | None:
        pattern = re.compile(self.spellings or re.escape(self.name), re.IGNORECASE)
        return next((key for key in options if pattern.fullmatch(str(key))), None)


@dataclass(frozen=True)
class Dialect:
    """The defaults describe a solver of which nothing is known."""

    family: str = ""
    gap: Option | None = None
    absolute_gap: Option | None = None
    seconds: Option | None = None
    whole_seconds: bool = False
    gap_of_larger: bool = False  # the gap is relative to the larger of objective and bound, not to the objective
    is_global: bool = False  # it solves a nonconvex model globally, or refuses it
    takes_integers: bool = True
    gives_duals: bool = True  # without it, asking for them is an error, or gets numbers that mean nothing
    gives_curved_duals: bool = True  # and so for rows that are not linear
    needs_full_start: bool = False  # its interface takes a value for every integer variable, or for none
    holds_interpreter: bool = False  # no Python thread runs during a solve
    shares_threads: bool = False  # it is the library of our own linear engine, which has one pool of threads
    bounds_any_search: bool = False  # its bound is a true one even where no integer variable made the tree
    defaults: Mapping[str, float | str] = field(default_factory=dict)
    precise: Mapping[str, float | str] = field(default_factory=dict)

    def distance(self, gap: float, objective: float) -> float:
        """How far below the objective the bound may lie when this relative gap is closed."""
        if not self.gap_of_larger:
            return gap * abs(objective)
        return gap / (1 - gap) * abs(objective) if gap < 1 else math.inf

    def time_value(self, seconds: float) -> float:
        return min(max(math.ceil(seconds), 1), _MOST_SECONDS) if self.whole_seconds else max(seconds, _LEAST_SECONDS)


_DIALECTS = (
    Dialect(
        "highs",
        Option("mip_rel_gap"),
        Option("mip_abs_gap"),
        Option("time_limit"),
        shares_threads=True,
        defaults={"mip_abs_gap": 0.0},
        precise={"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9},
    ),
    Dialect(
        "scip",
        Option("limits/gap"),
        Option("limits/absgap"),
        Option("limits/time"),
        is_global=True,
        gives_duals=False,
        needs_full_start=True,
        holds_interpreter=True,
        bounds_any_search=True,
        precise={"numerics/feastol": 1e-8},
    ),
    Dialect("glpk", Option("mipgap"), None, Option("tmlim"), whole_seconds=True),
    Dialect(
        "cbc",
        Option("ratioGap", r"ratio\w*"),
        Option("allowableGap", r"allow\w*"),
        Option("seconds", r"sec(o|on|ond|onds)?"),
        gap_of_larger=True,
        defaults={"timeMode": "elapsed"},
    ),
    Dialect(
        "gurobi",
        Option("MIPGap", "mip_?gap"),
        Option("MIPGapAbs", "mip_?gap_?abs"),
        Option("TimeLimit", "time_?limit"),
        is_global=True,
        gives_curved_duals=False,  # asking sets QCPDual, with which it refuses a nonconvex model
        precise={"FeasibilityTol": 1e-9, "IntFeasTol": 1e-9, "BarQCPConvTol": 1e-9},
    ),
    Dialect(
        "cplex",
        Option("mip_tolerances_mipgap", "(mip.tolerances.)?mipgap"),
        Option("mip_tolerances_absmipgap", "mip.tolerances.absmipgap"),
        Option("timelimit"),
        gives_curved_duals=False,
        defaults={"mip_tolerances_absmipgap": 0.0},
        precise={"simplex_tolerances_feasibility": 1e-9, "mip_tolerances_integrality": 1e-9},
    ),
    Dialect(
        "xpress",
        Option("miprelstop", "miprelstop|mipgap"),
        Option("mipabsstop"),
        Option("timelimit"),
        gap_of_larger=True,
    ),
    Dialect(
        "mosek",
        Option("dparam.mio_tol_rel_gap", ".*mio_tol_rel_gap"),
        Option("dparam.mio_tol_abs_gap", ".*mio_tol_abs_gap"),
        Option("dparam.optimizer_max_time", ".*optimizer_max_time"),
    ),
    Dialect("baron", Option("EpsR"), Option("EpsA"), Option("MaxTime"), is_global=True),
    Dialect("maingo", Option("epsilonR"), Option("epsilonA"), Option("maxTime"), is_global=True),
    Dialect("ipopt", seconds=Option("max_cpu_time"), takes_integers=False),
    Dialect("conopt", takes_integers=False),
    Dialect("couenne", is_global=True),
    # Ours call an answer local themselves.
    Dialect("drosolver", Option("tol"), seconds=Option("time_limit"), is_global=True),
    Dialect("contribdro", Option("tol"), is_global=True),
)


def dialect_of(solver: Any) -> Dialect:
    """By the solver's class or, for one that is driven through an NL file, by its executable."""
    classes = " ".join(kind.__name__ for kind in type(solver).__mro__)
    driver = str(solver.options.get("solver", "")) if isinstance(solver, ASL) else ""
    text = f"{classes} {os.path.basename(driver)}".lower().replace("scipy", "")
    found = next((dialect for dialect in _DIALECTS if dialect.family in text), Dialect())
    if isinstance(solver, ASL) and found.family != "ipopt":  # AMPL's drivers have other names for their options
        return Dialect(is_global=found.is_global, takes_integers=found.takes_integers, gives_duals=found.gives_duals)
    return found
