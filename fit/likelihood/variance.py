"""What the survey's design does to the errors: the sandwich estimator, and resamples."""

from dataclasses import dataclass

import numpy as np

from ...model.panel import Panel
from ...model.support.errors import InputError, counted
from ...model.support.types import Floats, Ints

_FEW = 30


@dataclass(frozen=True)
class Sampling:
    """The units that were sampled independently: clusters, or else people."""

    unit: Ints  # Of each person.
    stratum: Ints  # Of each unit. A stratum has at least two.
    is_complex: bool  # Whether there are weights, clusters or strata.
    described: str
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, panel: Panel) -> "Sampling":
        """Strata with a single unit, which tell nothing of its variance, are joined."""
        people = panel.people
        unit = np.arange(len(people.names))
        if people.cluster is not None:
            unit = np.unique(people.cluster, return_inverse=True)[1]
        stratum = np.zeros(unit.max() + 1, np.int64)
        if people.stratum is not None:
            stratum[unit] = np.unique(people.stratum, return_inverse=True)[1]
        kind = "people" if people.cluster is None else "clusters"
        given = panel.interviews.weight, people.cluster, people.stratum
        if all(each is None for each in given):
            return cls(unit, stratum, False, "from the information matrix")
        if len(stratum) < 2:
            raise InputError(
                f"Design-based errors need several {kind}, and the panel has one. Check the "
                "columns of the person and the cluster, or leave the design out."
            )
        sizes, notes = np.bincount(stratum), []
        if len(lonely := np.flatnonzero(sizes == 1)):
            joined = lonely if len(lonely) > 1 else np.argsort(sizes, kind="stable")[:2]
            stratum[np.isin(stratum, joined)] = joined[0]
            stratum = np.unique(stratum, return_inverse=True)[1]
            notes.append(
                f"{counted(len(lonely), 'stratum has', 'strata have')} only one of the {kind}. "
                f"For the errors, the {len(joined)} smallest strata are taken as one."
            )
        strata, cautions = int(stratum.max()) + 1, []
        if len(stratum) - strata < _FEW:
            cautions.append(
                f"The design has only {len(stratum) - strata} degrees of freedom ({kind} less "
                "strata), so its standard errors are rough and normal intervals are too narrow."
            )
        described = f"design-based, from {len(stratum):,} {kind}"
        described += f" in {strata:,} strata" * (strata > 1) + ", weighted" * (given[0] is not None)
        return cls(unit, stratum, True, described, tuple(notes), tuple(cautions))

    def spread(self, scores: Floats) -> Floats:
        """The covariance of the sum of `scores[unit, parameter]`, for units drawn within strata."""
        sizes = np.bincount(self.stratum)
        for column in scores.T:
            column -= (np.bincount(self.stratum, column) / sizes)[self.stratum]
        scores *= np.sqrt(sizes / (sizes - 1))[self.stratum, None]
        return scores.T @ scores

    def resampled(self, rng: np.random.Generator) -> Floats:
        """A factor for each person's weight, by Rao and Wu's bootstrap: n - 1 of a stratum's n."""
        sizes, order = np.bincount(self.stratum), np.argsort(self.stratum, kind="stable")
        drawn = np.repeat(sizes.cumsum() - sizes, sizes - 1)
        drawn += rng.integers(np.repeat(sizes, sizes - 1))
        times = np.bincount(order[drawn], minlength=len(order))
        return np.asarray((times * (sizes / (sizes - 1).clip(1))[self.stratum])[self.unit])
