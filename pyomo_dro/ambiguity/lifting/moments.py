"""Moment sets together with hinges, as lifted sets whose auxiliaries lie above the squares."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.lifting.features import Hinge
from pyomo_dro.ambiguity.lifting.regions import Description, HingedSet, hinged_regions
from pyomo_dro.ambiguity.moments import MarginalMomentSet, MomentPolytope, MomentSet
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.inputs.covariance import factor


def hinged_marginals(known: MarginalMomentSet, hinges: tuple[Hinge, ...], points: UncertaintySet) -> HingedSet:
    """With `z = centre + spread w`, the set bounds the mean of each w, and has `E w^2 + 2 tilt E w <= 1`."""
    program, risky = Program(), np.flatnonzero(known.support.spread > 0)
    centre, spread = known.nearest_mean[risky], known.spread[risky]
    w, squares = program.variables(len(risky)), program.variables(len(risky))
    program.rotated(squares, np.ones(len(risky)), w)
    lower, upper = ((end[risky] - centre) / spread for end in known.mean_range)
    pinned = lower == upper
    at_least = stack([(w - lower)[~pinned], (upper - w)[~pinned], 1 - squares - w * (2 * centre / spread * ~pinned)])
    deviations = (w * spread + (centre - known.mean[risky])).scatter(risky, known.dimension)
    return hinged_regions(
        known, Description.on(program, deviations, w[pinned], at_least), hinges, points, known.dimension
    )


def hinged_covariance(
    known: MomentSet | MomentPolytope, hinges: tuple[Hinge, ...], points: UncertaintySet
) -> HingedSet:
    """With `z = mean + root' v`, a matrix lies above `v v'`, and the set gives the means of both.

    Each hinge is tied only to its own entry's square, which that matrix gives. So one matrix inequality serves all.
    """
    whole = factor(known.cov) if sparse.issparse(known.root) else known.root  # the matrix inequality is dense anyway
    program, risky, rank = Program(), np.flatnonzero(known.spread > 0), len(whole)
    bent = np.flatnonzero(np.isin(risky, [hinge.entry for hinge in hinges]))
    w, squares, nothing = program.variables(len(risky)), program.variables(len(bent)), Affine.of([])
    program.rotated(squares, np.ones(len(bent)), w[bent])
    deviations = (w * known.spread[risky]).scatter(risky, known.dimension)
    result = hinged_regions(
        known, Description.on(program, deviations, nothing, nothing), hinges, points, known.dimension
    )

    program, root = result.regions[0].program.copy(), whole[:, risky] / known.spread[risky]
    v, matrix = program.variables(rank), program.symmetric(rank)
    products = (root.T[bent, :, None] * root.T[bent, None, :]).reshape(len(bent), rank * rank)
    program.zero(stack([w - root.T @ v, squares - products @ matrix]))
    places = np.arange((rank + 1) ** 2).reshape(rank + 1, -1)
    targets = np.concatenate([places[:-1, :-1].ravel(), places[-1, :-1], places[:-1, -1], places[-1, -1:]])
    program.semidefinite(stack([matrix, v, v, 1.0]).scatter(targets, places.size))
    if isinstance(known, MomentSet):
        first, second = _near_moments(known, program, rank)
    else:
        first, second = _mixed_moments(known, program, np.linalg.pinv(root) / known.spread[risky, None], risky)
    equal = stack([v - first, (matrix - second)[np.flatnonzero(np.triu(np.ones((rank, rank))))]])
    return result._with(regions=(replace(result.regions[0], program=program),), equal=equal)


def _near_moments(known: MomentSet, program: Program, rank: int) -> tuple[Affine, Affine]:
    drift = Affine.of(np.zeros(rank))
    if known.gamma1:
        drift = program.variables(rank)
        program.second_order(math.sqrt(known.gamma1), drift)
    return drift, Affine.of(known.gamma2 * np.eye(rank))


def _mixed_moments(
    known: MomentPolytope, program: Program, whitening: np.ndarray, risky: np.ndarray
) -> tuple[Affine, Affine]:
    shares, means = program.variables(len(known.means)), (known.means - known.mean)[:, risky] @ whitening
    program.zero(shares.sum() - 1)
    program.nonnegative(shares)
    seconds = whitening.T @ known.covs[:, risky[:, None], risky] @ whitening + means[:, :, None] * means[:, None, :]
    return means.T @ shares, seconds.reshape(len(means), -1).T @ shares
