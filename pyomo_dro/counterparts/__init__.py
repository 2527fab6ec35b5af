"""One rule for each measure, ambiguity set and method, in one registry."""

from pyomo_dro.counterparts import chance, risk  # noqa: F401  (their rules register themselves)
from pyomo_dro.counterparts.registry import register_rule, rules
from pyomo_dro.counterparts.robust import cuts  # noqa: F401
from pyomo_dro.counterparts.rule import BatchCounterpart, Guarantee, Rule, TooLarge

__all__ = ["BatchCounterpart", "Guarantee", "Rule", "TooLarge", "register_rule", "rules"]
