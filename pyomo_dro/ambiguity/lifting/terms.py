"""Which terms a policy gives to a decision rule."""

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.events import groups
from pyomo_dro.ambiguity.lifting.features import Auxiliary, Feature, Hinge, PartTerm, SampleTerm
from pyomo_dro.ambiguity.lifting.knots import knots, usual_pieces
from pyomo_dro.ambiguity.lifting.memory import remembered
from pyomo_dro.ambiguity.mixture import Mixture, as_mixture
from pyomo_dro.ambiguity.wasserstein import WassersteinBall
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.scalars import count, one_of


def basis(
    ambiguity: AmbiguitySet, policy: str, seen: tuple[int, ...], pieces: int | None = None
) -> tuple[int | Feature, ...]:
    """The terms, other than its intercept, of a rule that sees these entries. None reveals any other entry."""
    policy = one_of(policy, ("affine", "piecewise", "lifted"), "policy")
    return _basis(
        ambiguity, policy, tuple(seen), usual_pieces(ambiguity) if pieces is None else count(pieces, "pieces")
    )


@remembered
def _basis(ambiguity: AmbiguitySet, policy: str, seen: tuple[int, ...], pieces: int) -> tuple[int | Feature, ...]:
    lower, upper = ambiguity.support.ranges
    entries = tuple(entry for entry in seen if lower[entry] < upper[entry])
    if policy == "affine" or not entries:
        return entries
    if policy == "piecewise":
        return (*entries, *(hinge for entry in entries for hinge in _hinges(ambiguity, entry, pieces)))
    if isinstance(ambiguity, WassersteinBall):
        # The sample that an outcome came from, and the distance from it, say something of every entry.
        return _sample_terms(ambiguity) if len(set(entries)) == np.count_nonzero(lower < upper) else entries
    if (mixture := as_mixture(ambiguity)) is not None:
        return _part_terms(mixture, entries, len(set(entries)) == np.count_nonzero(lower < upper))
    if isinstance(ambiguity, LiftedSet):
        known, ties = {*seen, *np.flatnonzero(lower == upper).tolist()}, ambiguity.auxiliary_ties
        usable = (k for k in ambiguity.usable_auxiliaries if known.issuperset(ties[k]) and set(ties[k]) & set(entries))
        return (*entries, *map(Auxiliary, usable))
    raise UnsupportedError(
        'policy="lifted" needs the samples of a WassersteinBall, the auxiliaries of a LiftedSet or the parts of a '
        f'Mixture, and a {type(ambiguity).__name__} has none. Use policy="piecewise" or "affine".'
    )


@remembered
def _hinges(ambiguity: AmbiguitySet, entry: int, pieces: int) -> tuple[Hinge, ...]:
    return tuple(Hinge(entry, knot) for knot in knots(ambiguity, entry, pieces))


def _part_terms(mixture: Mixture, entries: tuple[int, ...], sees_all: bool) -> tuple[int | Feature, ...]:
    """The rule's own intercept is that of the first group, and the others' are differences from it."""
    found = [(k,) for k in mixture.live] if sees_all else groups(mixture, entries)
    if len(found) == 1 and len(mixture.live) > 1:
        return entries
    terms, seen = [], None if sees_all else entries
    for group in found:
        first = mixture.parts[group[0]]
        ends = np.array([mixture.parts[k].support.ranges for k in group])
        varies = ends[:, 0].min(axis=0) < ends[:, 1].max(axis=0)
        terms += [
            PartTerm(group, seen),
            *(PartTerm(group, seen, j, float(first.mean[j])) for j in entries if varies[j]),
        ]
        if len(group) == 1 and isinstance(first, LiftedSet):
            own = basis(first, "lifted", entries)
            terms += [PartTerm(group, seen, term) for term in own if isinstance(term, Auxiliary)]
    return tuple(terms[1:])


@remembered
def _sample_terms(ball: WassersteinBall) -> tuple[SampleTerm, ...]:
    """The rule's own intercept is that of the first sample, and the others' are differences from it."""
    entries, terms = np.flatnonzero(ball.lower < ball.upper).tolist(), []
    for sample in range(len(ball)):
        terms += [SampleTerm(sample), *(SampleTerm(sample, entry) for entry in entries), SampleTerm(sample, "distance")]
    return tuple(terms[1:])
