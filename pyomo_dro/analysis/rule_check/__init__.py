"""Testing a rule against the definition."""

from pyomo_dro.analysis.rule_check.check import check_rule
from pyomo_dro.analysis.rule_check.judgement import RuleError

__all__ = ["RuleError", "check_rule"]
