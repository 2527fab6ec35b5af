"""The distribution of one linear form `a'z` of a known random vector, as quadrature needs it."""

import numpy as np

from pyomo_dro.ambiguity.densities import Gaussian, KernelDensity
from pyomo_dro.ambiguity.forms.base import Form
from pyomo_dro.ambiguity.forms.entries import EntryForm, SumForm, all_outcomes, can_convolve, can_list
from pyomo_dro.ambiguity.forms.normal import KernelForm, NormalForm
from pyomo_dro.ambiguity.independent import NORMAL, Independent

Law = Gaussian | KernelDensity | Independent

__all__ = ["Form", "Law", "all_outcomes", "can_convolve", "can_list", "form_of", "is_normal"]


def is_normal(law: object) -> bool:
    return isinstance(law, Gaussian) or (isinstance(law, Independent) and law.is_normal)


def form_of(law: Law, direction: np.ndarray) -> Form:
    if isinstance(law, KernelDensity):
        return KernelForm(law, direction)
    if isinstance(law, Gaussian):
        return NormalForm(law.mean, direction, (law.root @ direction) @ law.root)
    moving = np.flatnonzero(law.is_random & (direction != 0))
    if (law.kinds[moving] == NORMAL).all():
        return NormalForm(law.mean, direction, direction * (law.spread * law.is_random) ** 2)
    return EntryForm(law, direction, int(moving[0])) if len(moving) == 1 else SumForm(law, direction, moving)
