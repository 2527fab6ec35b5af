"""Value-at-risk on mixtures and within bounds, by their rules for chance constraints."""

from pyomo_dro.counterparts.chance.mixture import PartByPart
from pyomo_dro.counterparts.chance.reweighted_mip import ReweightedMIP
from pyomo_dro.counterparts.risk.quantile import register_quantile_rule

for rule in (ReweightedMIP, PartByPart):
    register_quantile_rule(rule)
