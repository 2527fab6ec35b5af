"""The problem that a route's methods are documented to solve. For exact methods it is the model itself."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.reliability.oracle.formulas import INVERSE_S, nominal_alpha
from benchmarks.reliability.spec import Component, Independent, Lifted, Scenarios, Spec, Wasserstein

POLYLINE_ERROR = 1e-3  # the default of the option `error`
CHORD_ERROR = 1e-2  # that of `epsilon`


def promised(spec: Spec, route: int) -> tuple[Spec, bool]:
    """That problem, and whether its optimum must be matched. If not, an answer must be at least as good.

    It is `spec` itself if nothing is approximated.
    """
    found = [_promised(component, route) for component in spec.components]
    components = tuple(part for parts, _ in found for part in parts)
    stated = spec if components == spec.components else replace(spec, components=components)
    return stated, all(matched for _, matched in found)


def _promised(component: Component, route: int) -> tuple[list[Component], bool]:
    known, measure, method = component.ambiguity, component.measure, component.methods[route - 1]
    if route == 2 and measure.kind == "RDU" and (method == "piecewise" or measure.shape in INVERSE_S):
        return [replace(component, measure=replace(measure, margin=POLYLINE_ERROR))], False
    if measure.kind == "ellipsoid" and method == "piecewise":
        return [replace(component, measure=replace(measure, margin=CHORD_ERROR))], False
    if route == 2 and isinstance(known, Independent) and "uniform" in known.kinds and measure.kind in ("VaR", "EVaR"):
        shrink = np.where(np.array(known.kinds) == "uniform", 1 / math.sqrt(3), 1)
        kinds = tuple(kind.replace("uniform", "normal") for kind in known.kinds)
        normal = Independent(kinds, known.mean, known.below * shrink, known.above * shrink)
        return [replace(component, ambiguity=normal)], True
    if measure.kind != "VaR":
        return [component], True
    count = len(component.pieces)
    unsolved = count > 1 and not isinstance(known, Scenarios | Wasserstein)
    if method == "cvar" or isinstance(known, Lifted) or (unsolved and method == "auto" and route == 2):
        alpha = nominal_alpha(getattr(known, "divergence", None), measure.alpha)
        centre = replace(known, divergence=None) if isinstance(known, Scenarios) else known
        return [replace(component, ambiguity=centre, measure=replace(measure, kind="CVaR", alpha=alpha))], True
    if unsolved:  # "alternating" starts from Bonferroni's solution or a better one
        share = replace(measure, alpha=measure.alpha / count)
        rows = [replace(component, measure=share, groups=(piece[None],)) for piece in component.pieces]
        return rows, method == "bonferroni"
    if isinstance(known, Wasserstein) and known.box is not None:
        return [replace(component, ambiguity=replace(known, box=None))], True
    return [component], True
