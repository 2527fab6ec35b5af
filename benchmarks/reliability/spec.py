"""A model as plain data, in units of 1, with the units in which its Pyomo twin is written."""

from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

record = dataclass(frozen=True, eq=False)


@record
class Divergence:
    """A ball of radius `size`, or a penalty of weight `size`."""

    name: str
    size: float
    penalty: bool = False


@record
class Scenarios:
    samples: np.ndarray
    probabilities: np.ndarray
    divergence: Divergence | None = None


@record
class Gaussian:
    mean: np.ndarray
    root: np.ndarray  # the covariance is root @ root.T
    divergence: Divergence | None = None


@record
class Moments:
    mean: np.ndarray
    root: np.ndarray
    gamma1: float = 0.0
    gamma2: float = 1.0


@record
class Polytope:
    means: np.ndarray
    covs: np.ndarray


@record
class Marginals:
    mean_lower: np.ndarray
    mean_upper: np.ndarray
    second_moment: np.ndarray


@record
class Wasserstein:
    samples: np.ndarray
    radius: float
    norm: float
    box: tuple[np.ndarray, np.ndarray] | None = None
    order: float = 1

    @property
    def dual_norm(self) -> float:
        return {1: np.inf, 2: 2, np.inf: 1}[self.norm]


@record
class Lifted:
    """A mean, a range and perhaps a bound on each mean absolute deviation."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    deviation: np.ndarray | None = None


@record
class Independent:
    """`below` and `above` are the distances from the mean to the bounds, or both a normal entry's deviation."""

    kinds: tuple[str, ...]
    mean: np.ndarray
    below: np.ndarray
    above: np.ndarray


@record
class Kernel:
    samples: np.ndarray
    bandwidth: np.ndarray


@record
class Law:
    """A distribution of `scipy.stats`. If `native`, the library gets its own class for "norm" or "uniform"."""

    name: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0
    native: bool = False


@record
class Laws:
    """Independent entries."""

    entries: tuple[Law, ...]


@record
class Bounds:
    """Bounds on each scenario's probability."""

    samples: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@record
class Mixture:
    """`weights` has one scenario for each part, whose sample is not used."""

    parts: tuple["Ambiguity", ...]
    weights: Scenarios | Bounds


Ambiguity = (
    Scenarios | Gaussian | Moments | Polytope | Marginals | Wasserstein | Lifted | Independent
    | Kernel | Laws | Bounds | Mixture
)  # fmt: skip


def words_for(known: Ambiguity) -> list[str]:
    words = [type(known).__name__]
    if divergence := getattr(known, "divergence", None):
        words += [divergence.name, "penalty" if divergence.penalty else "ball"]
    match known:
        case Wasserstein():
            words += [f"norm {known.norm}", f"order {known.order}" * (known.order != 1)]
            words.append("boxed" * (known.box is not None))
        case Laws():
            words += [law.name.capitalize() if law.native else law.name for law in known.entries]
        case Mixture():
            words += [word for part in known.parts for word in words_for(part)] + ["by", *words_for(known.weights)]
    return words


LINES = {
    "linear": ([1.0], [0.0]),
    "kinked": ([2.0, 1.0], [0.3, 0.0]),
    "capped": ([1.0, 0.0], [0.0, 1.0]),
    "three pieces": ([1.0, 0.3, 0.0], [0.0, 0.2, 1.0]),
}
"""The slopes and intercepts of the piecewise-linear utilities. The only other utility is "exponential"."""

EXPONENTIAL_SCALE = 4.0


@record
class Measure:
    """`kind` is a measure's name, or that of one of Bertsimas and Sim's bounds on the VaR.

    `shape` is the name of an RDU's distortion or of an envelope. The distortion "Kinked" joins (0, 0),
    (alpha, parameter) and (1, 1). `margin` is added to a distortion everywhere but at 0 and 1,
    and widens an ellipsoid by that share. The kind "Sum" has `terms`, each with its weight.
    """

    kind: str
    alpha: float = 0.0
    shape: str = ""
    parameter: float = 0.0
    utility: str = "linear"
    margin: float = 0.0
    terms: tuple[tuple[float, "Measure"], ...] = ()


@record
class Component:
    """A risk of the sum over `groups` of each group's largest piece. A piece M has the value `[z, 1] @ M @ [x, 1]`.

    By its `role` the risk is at most `limit`, or has `weight` in the objective. A "chance" constraint is a limit on
    the VaR, with one row for each piece. `methods` has one entry for each route, and None where there is no way.
    The cost may be `squared`. If `ranged`, two opposite rows of a chance constraint are written as one range.
    """

    role: str
    ambiguity: Ambiguity
    measure: Measure
    groups: tuple[np.ndarray, ...]
    limit: float = 0.0
    weight: float = 1.0
    methods: tuple[str, str | None] = ("auto", "auto")
    as_payoff: bool = False
    data_units: np.ndarray | float = 1.0
    cost_unit: float = 1.0
    squared: bool = False
    ranged: bool = False

    @cached_property
    def pieces(self) -> np.ndarray:
        """The cost as one maximum."""
        return reduce(lambda a, b: (a[:, None] + b[None]).reshape(-1, *a.shape[1:]), self.groups)

    @property
    def value_unit(self) -> float:
        if self.squared:
            return self.cost_unit**2
        return 1.0 if (self.measure.kind, self.measure.utility) == ("RDU", "exponential") else self.cost_unit

    def __str__(self) -> str:
        measure = self.measure
        words = [measure.kind, measure.shape, measure.utility * (measure.utility != "linear")]
        words += [term.shape or term.kind for _, term in measure.terms]
        words += ["squared" * self.squared, "on", *words_for(self.ambiguity)]
        sizes = "+".join(str(len(group)) for group in self.groups)
        return (
            f"{self.role} {' '.join(filter(None, words))} ({sizes} pieces, {'/'.join(map(str, self.methods))}, "
            f"data {np.max(self.data_units):.0e}, cost {self.cost_unit:.0e})"
        )


@record
class Row:
    coefficients: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf
    unit: float = 1.0


@record
class Link:
    """`x[amount] <= big_m * x[switch]`, for a binary switch."""

    amount: int
    switch: int
    big_m: float


@record
class Spec:
    """Minimise `costs @ x + constant + |squares @ x|^2` plus the risks. With `maximize`, Pyomo gets the negative.

    Pyomo's variables are `units * x`. With `whole_units` they are integers, in steps so small that the oracle may
    ignore them. `gap` is what route 1's method is documented to lose, relative to the optimum.
    """

    family: str
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    costs: np.ndarray
    rows: tuple[Row, ...] = ()
    components: tuple[Component, ...] = ()
    links: tuple[Link, ...] = ()
    fixed: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    squares: np.ndarray | None = None
    maximize: bool = False
    units: np.ndarray | float = 1.0
    objective_unit: float = 1.0
    whole_units: bool = False
    engine: str | None = None
    gap: float = 0.0

    @property
    def size(self) -> int:
        return len(self.lower)

    def __str__(self) -> str:
        traits = {
            f"{self.size} variables in units {np.min(self.units):.0e} to {np.max(self.units):.0e}": True,
            f"{self.integer.sum()} integer": self.integer.any(),
            "whole units": self.whole_units,
            f"big-M {max((link.big_m for link in self.links), default=0):.0e}": self.links,
            "fixed": self.fixed,
            "quadratic": self.squares is not None,
            f"{'max' if self.maximize else 'min'} in {self.objective_unit:.0e}": True,
            f"engine {self.engine}": self.engine,
        }
        head = f"{self.family}: {', '.join(trait for trait, present in traits.items() if present)}"
        return "; ".join([head, *map(str, self.components)])
