"""A network of cables with uncertain costs. A spanning tree needs exponentially many constraints, so the model states
only its size, and the oracle, a minimum spanning tree, supplies the rest.
"""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

import pyomo_dro as dro

TOWNS = 30
generator = np.random.default_rng(0)
places, edges = generator.uniform(0, 100, (TOWNS, 2)), list(itertools.combinations(range(TOWNS), 2))
first, second = np.array(edges).T
length, overrun = np.linalg.norm(places[first] - places[second], axis=1), generator.uniform(0.1, 3, len(edges))


def cheapest_tree(costs):
    return (
        minimum_spanning_tree(sparse.csr_matrix((costs, (first, second)), shape=(TOWNS, TOWNS))).toarray()[
            first, second
        ]
        > 0
    )


m = pyo.ConcreteModel()
m.x = pyo.Var(edges, domain=pyo.Binary)
m.size = pyo.Constraint(expr=sum(m.x.values()) == TOWNS - 1)
known = {edge: dro.Bounded(d, 0.5 * d, d * (1 + over)) for edge, d, over in zip(edges, length, overrun, strict=True)}
m.c = dro.RandomParam(edges, ambiguity=dro.Independent(known))
m.obj = dro.RiskObjective(
    cost=sum(m.c[e] * m.x[e] for e in edges), measure=dro.EVaR(0.5), options={"oracle": cheapest_tree}
)

nominal = cheapest_tree(length)
print(f"{'alpha':>6}{'mean cost':>11}{'EVaR':>8}{'edges not in the nominal tree':>31}{'trees computed':>16}")
for alpha in (0.5, 0.1, 0.01, 0.0001):
    m.obj.measure = dro.EVaR(alpha)
    results = pyo.SolverFactory("dro").solve(m)
    tree = np.array([m.x[e].value for e in edges]) > 0
    print(
        f"{alpha:6}{length @ tree:11.1f}{pyo.value(m.obj):8.1f}{np.sum(tree & ~nominal):31}"
        f"{results.solver.nominal_solves:16}"
    )
