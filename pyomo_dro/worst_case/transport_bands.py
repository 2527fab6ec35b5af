"""The best way to share equally likely samples among the bands of a distortion: a transportation problem."""

from typing import NamedTuple

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.engines import Settings, linear_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import ROUNDING, TIGHT
from pyomo_dro.worst_case.deadline import evaluation_deadline, require_time

_SPARE = 10  # samples that a band is offered in one round, beyond those that it holds


class Shares(NamedTuple):
    """Each of the `masses` comes from a sample and lies in a band."""

    bands: np.ndarray
    samples: np.ndarray
    masses: np.ndarray


def in_order(edges: np.ndarray, order: np.ndarray) -> Shares:
    """The samples fill the bands between the edges in this order. Each share has a sample or a band of the last."""
    steps = np.arange(1, len(order)) / len(order)
    cuts = np.append(edges[1:-1], steps)
    sequence = np.argsort(cuts, kind="stable")
    is_edge = sequence < len(edges) - 2
    masses = np.diff(cuts[sequence], prepend=0, append=1)
    masses[masses <= ROUNDING * np.append(cuts[sequence], 1)] = 0
    return Shares(np.append(0, np.cumsum(is_edge)), order[np.append(0, np.cumsum(~is_edge))], masses)


class Bands:
    """It remembers which pairs of a band and a sample were of use, since the next gains are much like the last."""

    def __init__(self, edges: np.ndarray, size: int) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.pairs = np.zeros((len(self.widths), size), dtype=bool)

    def best(self, gains: np.ndarray) -> Shares:
        """`gains` has a row for each band and a column for each sample."""
        gains = gains - gains[-1]
        gains -= gains.mean(axis=1, keepdims=True)
        shares = in_order(self.edges, np.argsort(-(self.widths @ gains), kind="stable"))
        if len(self.widths) <= 2:
            return shares
        unit, (of_bands, of_samples) = self.widths @ np.abs(gains).max(axis=1), _duals(shares, gains)
        capacities = np.minimum(self.widths, 1 / gains.shape[1])[:, None]
        self.pairs[shares.bands, shares.samples] = True
        candidates, rooms = np.ones_like(self.pairs), _SPARE + (self.widths * gains.shape[1]).astype(int)
        while True:
            profits = (gains - of_bands[:, None] - of_samples) * capacities * candidates
            if not (new := profits > TIGHT * unit / gains.shape[1]).any():
                return shares
            new &= (profits == profits.max(axis=0)) | (profits == profits.max(axis=1, keepdims=True))
            for band in np.flatnonzero(new.sum(axis=1) > rooms):  # all samples may want a band that holds few
                wanting = np.flatnonzero(new[band])
                new[band, wanting[np.argsort(-profits[band, wanting])[rooms[band] :]]] = False
            self.pairs |= new
            shares, of_bands, of_samples = self._solved(gains, capacities[:, 0], unit)
            candidates = ~self.pairs

    def _solved(self, gains: np.ndarray, capacities: np.ndarray, unit: float) -> tuple[Shares, np.ndarray, np.ndarray]:
        """Among the pairs so far, with the duals. The widest band takes what the others leave.

        A sample with a single pair has no choice, and stays out of the program.
        """
        (count, size), program, choices = gains.shape, Program(), self.pairs.sum(axis=0)
        chosen, settled = np.flatnonzero(choices > 1), np.flatnonzero(choices == 1)
        (bands, places), homes = np.nonzero(self.pairs[:, chosen]), self.pairs[:, settled].argmax(axis=0)
        masses, samples = program.variables(len(bands), lower=0) * capacities[bands], chosen[places]
        stated, left = np.arange(count) != self.widths.argmax(), self.widths - np.bincount(homes, None, count) / size
        program.zero(1 - masses.scatter(places, len(chosen)) * size)
        program.zero(((left * (left > ROUNDING * self.widths) - masses.scatter(bands, count)) / self.widths)[stated])
        program.objective = -(gains[bands, samples] * (size / unit)) @ masses
        solution = linear_engine().solve(program, Settings(precise=True, deadline=evaluation_deadline()))
        require_time()
        if solution.x is None or solution.duals is None:
            raise SolverError("The search for the worst case did not converge. Try rescaling the data.")
        of_bands, of_samples = np.zeros(count), np.zeros(size)
        of_bands[stated] = solution.duals[1] * unit / size / self.widths[stated]
        of_samples[chosen], of_samples[settled] = solution.duals[0] * unit, gains[homes, settled] - of_bands[homes]
        taken = np.append(np.maximum(masses.at(solution.x), 0), np.full(len(settled), 1 / size))
        return Shares(np.append(bands, homes), np.append(samples, settled), taken), of_bands, of_samples


def _duals(shares: Shares, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each band and for each sample, whose sums are the gains of the shares that `in_order` gives."""
    rises = np.diff(gains[shares.bands, shares.samples]) * np.diff(shares.bands)
    of_bands, of_samples = np.zeros(gains.shape[0]), np.zeros(gains.shape[1])
    of_bands[shares.bands[1:]] = np.cumsum(rises)
    of_samples[shares.samples] = gains[shares.bands, shares.samples] - of_bands[shares.bands]
    return of_bands, of_samples
