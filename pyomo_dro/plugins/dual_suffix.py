"""Keeps the prices of replaced constraints in the `dual` suffix, whichever solver fills it.

A solver gives duals only for the active constraints, and Pyomo has no hook for the end of a solve. A suffix may also be
declared after the transformation, so its class cannot be ours. Therefore `Suffix.__setitem__` and `Suffix.clear`, by
which every interface loads duals, are wrapped. Only an import suffix named `dual` is affected.
"""

from pyomo.core import Constraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dro.translation.origins import Origin, logger, replaced_members
from pyomo_dro.translation.prices import price_behind
from pyomo_dro.translation.stand_ins import priced_original
from pyomo_dro.translation.written_rows import Dual

_plain_set, _plain_clear = Suffix.__setitem__, Suffix.clear


def mirror_prices() -> None:
    Suffix.__setitem__, Suffix.clear = _set, _clear


def after_replacing(model: BlockData, origins: list[Origin]) -> None:
    """Drop the prices that the sources had before, and say which will get none, if the model asks for duals."""
    suffix = model.component("dual")
    if isinstance(suffix, Suffix) and suffix.is_constructed() and _takes_duals(suffix):
        for origin in origins if len(suffix) else ():
            _drop(suffix, origin.source)
        _warn_of_unpriced(origins)


def _takes_duals(suffix: Suffix) -> bool:
    return suffix._name == "dual" and suffix.import_enabled() and suffix.active and suffix.parent_block() is not None


def _clear(suffix: Suffix) -> None:
    _plain_clear(suffix)
    if _takes_duals(suffix):  # a solver that has no duals does no more than this
        suffix._pyomo_dro_solve = None
        _warn_of_unpriced([origin for _, origin in replaced_members(suffix.parent_block()) if origin is not None])


def _set(suffix: Suffix, key: ComponentBase, dual: Dual) -> None:
    if suffix._name != "dual":
        return _plain_set(suffix, key, dual)
    if StaleFlagManager.is_stale(getattr(suffix, "_pyomo_dro_solve", None)):
        _start_loading(suffix)
    if (price := price_behind(key)) is None or not _takes_duals(suffix):
        return _share(suffix, key, dual)
    old, so_far = suffix.get(key), suffix.get(price.source)
    _plain_set(suffix, key, dual)
    # A sum for each of many duals would take quadratic time. One at the end removes the rounding of the updates.
    if so_far is None or dual is None or key is next(reversed(price.weights)):
        return _share(suffix, price.source, price.total(suffix))
    change = price.share(key, dual) - (0.0 if old is None else price.share(key, old))
    return _share(suffix, price.source, so_far + change)


def _share(suffix: Suffix, key: ComponentBase, dual: Dual) -> None:
    """The constraint that `dro.robustify` replaced has the price of its stand-in."""
    _plain_set(suffix, key, dual)
    if (found := priced_original(key)) is not None and _takes_duals(suffix):
        _plain_set(suffix, found[0], None if dual is None else found[1] * dual)


def _drop(suffix: Suffix, key: ComponentBase) -> None:
    suffix.pop(key, None)
    if (found := priced_original(key)) is not None:
        suffix.pop(found[0], None)


def _start_loading(suffix: Suffix) -> None:
    """Drop the prices of the last solve, since not every interface clears the suffix."""
    suffix._pyomo_dro_solve = StaleFlagManager.get_flag(None)
    if not _takes_duals(suffix):
        return
    replaced = list(replaced_members(suffix.parent_block()))
    for source, origin in replaced:
        _drop(suffix, source)
        if origin is not None and origin.price is not None and not origin.price.weights:
            _share(suffix, source, 0.0)  # it holds whatever the variables are, so nothing was written for it
    _warn_of_unpriced([origin for _, origin in replaced if origin is not None])


def _warn_of_unpriced(origins: list[Origin]) -> None:
    """Once for each component."""
    groups: dict[int, list[Origin]] = {}
    for origin in origins:
        if origin.why_unpriced and not origin.is_warned_of and origin.source.ctype is Constraint:
            groups.setdefault(id(origin.source.parent_component()), []).append(origin)
            origin.is_warned_of = True
    for first, *others in groups.values():
        more = f" Nor have {len(others)} more members of '{first.source.parent_component().name}'." if others else ""
        logger.warning(f"'{first.source.name}' has no shadow price, because {first.why_unpriced}.{more}")
