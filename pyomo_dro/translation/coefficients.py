"""The variables behind an `AdaptiveVar`. They stay out of the model until a transformation writes rows in them."""

from collections.abc import Hashable, Iterable
from weakref import ref

from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Reals, Var
from pyomo.core.base.component import Component
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData

from pyomo_dro.ambiguity.lifting import Auxiliary, Feature, Hinge, PartTerm


class Coefficients:
    """A `Var` indexed by a member's index and then a term's name, such as `"1"` for the intercept or `"d[3]"`.

    At the nodes of a scenario tree the name is that of the first scenario through each, such as `"scenario 0"`.
    """

    def __init__(self) -> None:
        self._var: Var | None = None
        self._named: tuple[object, list[str]] = None, []
        self.is_published = False

    def names(self, terms: tuple[int | Feature, ...], random_param: IndexedComponent | None) -> list[str]:
        """Neighbouring members mostly have the same terms."""
        if terms is not self._named[0]:
            entries = [] if random_param is None else entry_names(random_param)
            self._named = terms, [term_name(term, entries) for term in terms]
        return self._named[1]

    def _of(self, owner: Component) -> Var:
        if self._var is None:
            self._var = Var(AnyIndex, dense=False)
            self._var.construct()
        if not self.is_published:  # with a parent it has a name, and follows the model into a clone
            block = owner.parent_block()
            self._var._parent, self._var._name = None if block is None else ref(block), f"{owner.local_name}_rule"
        return self._var

    def new(self, owner: Component, index: Hashable, names: Iterable[str]) -> list[VarData]:
        var = self._of(owner)
        start = () if index is None else index if isinstance(index, tuple) else (index,)
        version, data = 1, var._data
        while (*start, "1") + (version,) * (version > 1) in data:  # an earlier rule of this member is still needed
            version += 1
        end = (version,) * (version > 1)
        return self._added((*start, name, *end) for name in ("1", *names))

    def beside(self, first: VarData, names: Iterable[str]) -> list[VarData]:
        """More variables for the rule whose first one this is."""
        place = len(first._index) - (1 if first._index[-1] == "1" else 2)
        start, end = first._index[:place], first._index[place + 1 :]
        return self._added((*start, name, *end) for name in names)

    def _added(self, indices: Iterable[tuple[Hashable, ...]]) -> list[VarData]:
        assert self._var is not None
        variables = []
        for index in indices:
            variable = self._var._data[index] = VarData(self._var)
            variable._index, variable._domain = index, Reals
            variables.append(variable)
        return variables

    def drop(self, variables: Iterable[VarData]) -> None:
        assert self._var is not None and not self.is_published
        for variable in variables:
            del self._var._data[variable._index]

    def publish(self, owner: Component) -> None:
        """Add the `Var` to the model, where other solvers look for it."""
        if not self.is_published:
            var, block = self._of(owner), owner.parent_block()
            var._parent, self.is_published = None, True
            block.add_component(unique_component_name(block, var._name), var)


def entry_names(random_param: IndexedComponent) -> list[str]:
    if not isinstance(random_param, IndexedComponent):  # a vector of several RandomParams
        return [entry.name for entry in random_param.values()]
    name = random_param.local_name
    return [name if index is None else f"{name}[{str(index).strip('()').replace(' ', '')}]" for index in random_param]


def term_name(term: int | Feature, entries: list[str]) -> str:
    """`entries` holds the names of the random vector's."""
    if isinstance(term, int):
        return entries[term]
    if isinstance(term, Hinge):
        return f"max({entries[term.entry]} - {term.knot!r}, 0)"
    if isinstance(term, Auxiliary):
        return f"u[{term.place}]"
    if isinstance(term, PartTerm):
        inner = (
            "one"
            if term.factor is None
            else "step in " * isinstance(term.factor, int) + term_name(term.factor, entries)
        )
        return f"part {' or '.join(map(str, term.parts))}: {inner}"
    factor = f"step in {entries[term.factor]}" if isinstance(term.factor, int) else term.factor
    return f"sample {term.sample}: {factor}"
