"""What a set of lives shows: a sum for each claim, and counts in the cells."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...microsim.plan import Batch
from ...model.support.types import Floats
from .bins import Cells
from .expected import AMONG, BETWEEN, POWERS, Claim, Reference, distance


@dataclass(frozen=True)
class Evidence:
    """Totals that add up over chunks of lives."""

    n: float
    sums: Floats  # [claim]
    counts: tuple[Floats, ...]  # For each distribution; the last count is of impossible lives.
    impossible: tuple[str, ...]  # For each distribution, the first such life or "".

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.n + other.n,
            self.sums + other.sums,
            tuple(a + b for a, b in zip(self.counts, other.counts, strict=True)),
            tuple(a or b for a, b in zip(self.impossible, other.impossible, strict=True)),
        )


@dataclass(frozen=True)
class Gatherer:
    """Turns a batch of lives into evidence. It is small enough to send to a worker."""

    names: tuple[str, ...]
    mean: Floats
    scale: Floats
    claims: tuple[Claim, ...]
    cells: tuple[Cells, ...]
    group_means: Floats | None

    @classmethod
    def of(cls, reference: Reference, n: int) -> "Gatherer":
        return cls(
            reference.names,
            reference.mean,
            np.where(reference.sd > 0, reference.sd, 1),
            tuple(reference.claims),
            tuple(Cells.of(key, points, n) for key, points in reference.distributions.items()),
            reference.group_means,
        )

    def __call__(self, batch: Batch) -> Evidence:
        count = len(self.names)
        copies = batch.values.reshape(-1, count, batch.values.shape[1])
        z = (copies - self.mean[:, None]) / self.scale[:, None]
        sums = []
        for claim in self.claims:
            g = self._term(claim, z, batch)
            sums.append(g.sum() if batch.counts is None else (g * batch.counts).sum())
        counts, impossible = [], []
        for cells in self.cells:
            where, outside = cells.locate(batch.values), len(cells.probability)
            counts.append(np.bincount(where, batch.counts, outside + 1).astype(float))
            life = batch.values[:, (where == outside).argmax()]
            shown = ", ".join(f"{self.names[m]} = {life[m]:.10g}" for m in cells.measures)
            impossible.append(shown if counts[-1][-1] else "")
        n = batch.values.shape[1] if batch.counts is None else batch.counts.sum()
        return Evidence(float(n), np.array(sums), tuple(counts), tuple(impossible))

    def _term(self, claim: Claim, z: Floats, batch: Batch) -> Floats:
        a, b = claim.measures[0], claim.measures[-1]
        x: Floats = z[0, a]
        y: Floats = z[-1 if claim.statistic == AMONG else 0, b]
        if claim.statistic in POWERS:
            if claim.statistic == "mean" and claim.sd == 0:
                return np.abs(x)  # Departures from a constant must not cancel.
            return reduce(np.multiply, [x] * claim.order)
        if claim.statistic == BETWEEN:
            assert self.group_means is not None
            return x * self.group_means[a, batch.groups]
        if claim.statistic in ("covariance", AMONG):
            return x * y
        return distance(claim.statistic.split()[0].lower(), x * self.scale[a], y * self.scale[b])
