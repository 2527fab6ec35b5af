"""A robust model as plain data, in units of 1, with the units in which its Pyomo twin is written."""

import math
from functools import reduce

import numpy as np

from benchmarks.reliability.spec import Scenarios, Wasserstein, record


@record
class Box:
    lower: np.ndarray
    upper: np.ndarray


@record
class Budget:
    center: np.ndarray
    deviation: np.ndarray
    budget: float


@record
class Polytope:
    matrix: np.ndarray
    bound: np.ndarray


@record
class Ellipsoid:
    """The points `center + root @ u` with `|u| <= 1`."""

    center: np.ndarray
    root: np.ndarray


@record
class Intersection:
    """Only the first part may be an ellipsoid, and then its centre lies inside the other."""

    parts: tuple[Box | Budget | Polytope | Ellipsoid, Box | Budget | Polytope]


Support = Box | Budget | Polytope | Ellipsoid | Intersection | Scenarios | Wasserstein


@record
class Relation:
    """The sum over `groups` of each group's largest piece lies between the limits.

    A piece M has the value `[z, 1] @ M @ [x, y, 1]`, where y are the rules' decisions. No entry of z multiplies those.
    """

    groups: tuple[np.ndarray, ...]
    lower: float = -math.inf
    upper: float = 0.0

    @property
    def pieces(self) -> np.ndarray:
        """The sum as one maximum."""
        return reduce(lambda a, b: (a[:, None] + b[None]).reshape(-1, *a.shape[1:]), self.groups)

    @property
    def piece_count(self) -> int:
        return math.prod(map(len, self.groups))

    def sides(self) -> list["Relation"]:
        """The same with only upper limits."""
        above = [Relation(self.groups, upper=self.upper)] if self.upper < math.inf else []
        return above + ([Relation((-self.pieces,), upper=-self.lower)] if self.lower > -math.inf else [])


@record
class Part:
    """Relations that hold on the model's set, or on `over`.

    By its `form` it is one robust constraint ("list"), one for each relation ("indexed"), a "chance" constraint,
    a "limit" on a risk, a risk in the "objective", or the "bounds" of a rule. Every `measure` stands for the largest
    cost, except for "mean", which is the worst expectation on scenarios or a Wasserstein ball in the 1-norm.
    """

    form: str
    relations: tuple[Relation, ...]
    over: Support | None = None
    measure: str = "WorstCase"
    method: str = "auto"
    unit: float = 1.0


@record
class Rule:
    seen: tuple[int, ...]
    lower: float = -math.inf
    upper: float = math.inf


@record
class Spec:
    """Minimise `costs @ x` plus the risk in the objective. With `maximize`, Pyomo gets the negative.

    Pyomo's variables and rules are `units` times x and y, and its random vector is `data_units * (z + shift)`.
    """

    support: Support
    dimension: int
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    costs: np.ndarray
    parts: tuple[Part, ...]
    rules: tuple[Rule, ...] = ()
    policy: str = "affine"
    pieces: int | None = None
    rule_method: str = "auto"
    family: str = ""
    maximize: bool = False
    units: np.ndarray | float = 1.0
    data_units: np.ndarray | float = 1.0
    shift: float = 0.0
    objective_unit: float = 1.0
    engine: str | None = None
    priced: bool = False
    spelling: str = ""  # "ConvexSet" or "LiftedSet", where the sets are written as the rows of one

    @property
    def size(self) -> int:
        return len(self.lower)

    def all_parts(self) -> list[Part]:
        """The parts, followed by the bounds of each rule."""
        pieces = np.zeros((len(self.rules), 1, self.dimension + 1, self.size + len(self.rules) + 1))
        pieces[:, 0, -1, self.size : -1] = np.eye(len(self.rules))
        bounds = (Relation((piece,), rule.lower, rule.upper) for piece, rule in zip(pieces, self.rules, strict=True))
        return [*self.parts, *(Part("bounds", (relation,)) for relation in bounds)]

    def __str__(self) -> str:
        traits = {
            f"{self.dimension} entries in {_name(self.support)}": True,
            f"written as a {self.spelling}": self.spelling,
            f"data {np.min(self.data_units):.0e} to {np.max(self.data_units):.0e}": True,
            f"shift {self.shift:g}": self.shift,
            f"{self.size} variables in units {np.min(self.units):.0e} to {np.max(self.units):.0e}": True,
            f"{self.integer.sum()} integer": self.integer.any(),
            f"{len(self.rules)} {self.policy} rules ({self.rule_method})": self.rules,
            f"{'max' if self.maximize else 'min'} in {self.objective_unit:.0e}": True,
            f"engine {self.engine}": self.engine,
            "priced": self.priced,
        }
        parts = (
            f"{part.form} of {len(part.relations)}{f' over {_name(part.over)}' * (part.over is not None)} "
            f"({max(own.piece_count for own in part.relations)} pieces, {part.measure}, {part.method}, {part.unit:.0e})"
            for part in self.parts
        )
        return "; ".join([f"{self.family}: {', '.join(trait for trait, has in traits.items() if has)}", *parts])


def _name(support: Support | None) -> str:
    return " & ".join(type(own).__name__ for own in getattr(support, "parts", [support]))
