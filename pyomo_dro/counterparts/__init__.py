"""One rule for each measure, ambiguity set and method, in one registry."""

from pyomo_dro.counterparts import chance  # noqa: F401  (its rules register themselves)
from pyomo_dro.counterparts.registry import Choice, register_rule, rules, select
from pyomo_dro.counterparts.rule import Counterpart, Guarantee, Rule, TooLarge

__all__ = ["Choice", "Counterpart", "Guarantee", "Rule", "TooLarge", "register_rule", "rules", "select"]
