"""The sets in which a random vector lies together with its features."""

from typing import TypeVar

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.densities import NormalMixture
from pyomo_dro.ambiguity.divergence import Neighbourhood, is_known
from pyomo_dro.ambiguity.independent import Independent
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.ball import LiftedBall, ball_support
from pyomo_dro.ambiguity.lifting.events import image_of, own_features
from pyomo_dro.ambiguity.lifting.features import Auxiliary, Feature, Hinge, PartTerm, SampleTerm, require_defined
from pyomo_dro.ambiguity.lifting.hinges import hinged_set, with_hinge_values
from pyomo_dro.ambiguity.lifting.laws import hinged_law
from pyomo_dro.ambiguity.lifting.memory import remembered
from pyomo_dro.ambiguity.lifting.moments import hinged_covariance, hinged_marginals
from pyomo_dro.ambiguity.lifting.regions import Description, hinged_regions
from pyomo_dro.ambiguity.mixture import Mixture, as_mixture, mixed
from pyomo_dro.ambiguity.moments import MarginalMomentSet, MomentPolytope, MomentSet
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.ambiguity.uncertainty.set_union import SetUnion, union
from pyomo_dro.ambiguity.wasserstein import WassersteinBall
from pyomo_dro.errors import UnsupportedError

Set = TypeVar("Set", bound=AmbiguitySet)


def lifted_support(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> UncertaintySet:
    """A set that holds `(z, features(z))` for every z in the support."""
    return _support(ambiguity, features) if features else ambiguity.support


def lifted(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> AmbiguitySet:
    """A set that holds the distribution of `(z, features(z))` for every member."""
    if isinstance(ambiguity, UncertaintySet):
        return lifted_support(ambiguity, features)
    return _distributions(ambiguity, features) if features else ambiguity


@remembered
def _support(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> UncertaintySet:
    require_defined(ambiguity, features)
    if isinstance(ambiguity, WassersteinBall) and any(isinstance(own, SampleTerm) for own in features):
        return ball_support(ambiguity, features)
    if (mixture := _by_parts(ambiguity, features)) is not None:
        supports = [lifted_support(mixture.parts[k], own_features(features, k)) for k in mixture.live]
        return union(supports, [image_of(features, k, mixture.dimension) for k in mixture.live])
    if isinstance(ambiguity, SetUnion):
        return union([lifted_support(part, features) for part in ambiguity.parts])
    base, hinges = _with_auxiliaries(ambiguity, features)
    return _in_order(_hinged_support(base, hinges) if hinges else base.support, features)


@remembered
def _hinged_support(ambiguity: AmbiguitySet, hinges: tuple[Hinge, ...]) -> UncertaintySet:
    return hinged_set(ambiguity.support, hinges)


@remembered
def _distributions(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> AmbiguitySet:
    require_defined(ambiguity, features)
    if isinstance(ambiguity, WassersteinBall):
        return LiftedBall(ambiguity, features)
    if (mixture := _by_parts(ambiguity, features)) is not None:
        parts = [lifted(part, own_features(features, k)) for k, part in enumerate(mixture.parts)]
        images = [image_of(features, k, mixture.dimension) for k in range(len(parts))]
        return mixed(parts, mixture.weights, mixture.names, images)
    base, hinges = _with_auxiliaries(ambiguity, features)
    return _in_order(_hinged(base, hinges, ambiguity.dimension) if hinges else base, features)


def _by_parts(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> Mixture | None:
    """The mixture, if each part is lifted by itself. Pooled scenarios take hinges as any others do."""
    is_needed = isinstance(ambiguity, Mixture) or any(isinstance(own, PartTerm) for own in features)
    return as_mixture(ambiguity) if is_needed else None


def _hinged(known: AmbiguitySet, hinges: tuple[Hinge, ...], size: int) -> AmbiguitySet:
    if isinstance(known, Scenarios):
        samples = with_hinge_values(known.samples, hinges)
        return known._with(samples=samples, mean=known.probabilities @ samples, labels=None)
    if isinstance(known, Neighbourhood) and isinstance(known.center, Scenarios):
        center = _hinged(known.center, hinges, size)
        return known._with(center=center, mean=center.mean, labels=None)
    if isinstance(known, Neighbourhood) and is_known(known):
        return _hinged(known.center, hinges, size)
    if isinstance(known, LiftedSet):
        stated = Description(known.regions, known.deviations, known.equal, known.at_least)
        return hinged_regions(known, stated, hinges, _hinged_support(known, hinges), size)
    if isinstance(known, MarginalMomentSet):
        return hinged_marginals(known, hinges, _hinged_support(known, hinges))
    if isinstance(known, MomentSet | MomentPolytope):
        return hinged_covariance(known, hinges, _hinged_support(known, hinges))
    if isinstance(known, NormalMixture | Independent):
        return hinged_law(known, hinges, _hinged_support(known, hinges))
    around = f" around {type(known.center).__name__}" if isinstance(known, Neighbourhood) else ""
    raise UnsupportedError(
        f"On a {type(known).__name__}{around}, a piecewise rule stands only in a RobustConstraint or under WorstCase. "
        'Use policy="affine", or a set of Scenarios.'
    )


def _with_auxiliaries(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> tuple[AmbiguitySet, tuple[Hinge, ...]]:
    """The set of z and the auxiliaries among the features, and the other features."""
    places = [own.place for own in features if isinstance(own, Auxiliary)]
    hinges = tuple(own for own in features if isinstance(own, Hinge))
    return ambiguity.with_auxiliaries(places) if places and isinstance(ambiguity, LiftedSet) else ambiguity, hinges


def _in_order(found: Set, features: tuple[Feature, ...]) -> Set:
    """From a set in which the auxiliaries come before the hinges."""
    size, order = (
        found.dimension - len(features),
        np.argsort([isinstance(own, Hinge) for own in features], kind="stable"),
    )
    return found.marginal(np.append(np.arange(size), size + np.argsort(order)))
