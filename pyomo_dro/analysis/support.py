"""What is supported, read from the registry."""

from pyomo_dro.analysis.table import Table
from pyomo_dro.counterparts import rules


def support_table() -> Table:
    """The methods for each measure and set. A method may take only some of the pair's problems."""
    methods: dict[tuple[str, str], dict[str, None]] = {}
    for rule in rules():
        entry = f"{rule.method} ({rule.guarantee}{', dro solver only' * rule.iterative})"
        for measure in rule.measures:
            for kind in set(rule.sets) - {type(None)}:
                methods.setdefault((measure.__name__, kind.__name__), {})[entry] = None
    return Table([{"measure": m, "set": s, "methods": "; ".join(methods[m, s])} for m, s in sorted(methods)])
