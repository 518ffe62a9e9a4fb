"""Uncertainty through the mixing of populations."""

from collections.abc import Hashable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..chain import Model
from ..estimate import (
    Estimate,
    covariance_of,
    obstacle_of,
    origins_of,
    refitted_models,
    shifted_model,
    varies_start,
)
from ..support.types import Floats, Ints
from .mixture import Mixture


@dataclass(frozen=True, eq=False, repr=False)
class MixedEstimate(Estimate):
    """The estimates of a mixture's populations, as one. Those from one fit share its shifts.

    Attributes:
        parts: The estimate of each population, with a covariance.
        size: If the shares are estimated, the effective size of the sample behind them.
    """

    model: Mixture
    parts: Mapping[str, Estimate]
    size: float | None = None

    def __post_init__(self) -> None:
        vars(self)["_varies_start"] = any(map(varies_start, self.parts.values()))

    def _origins(self) -> list[tuple[Hashable, int]]:
        runs = list(dict.fromkeys(run for part in self.parts.values() for run in origins_of(part)))
        shares = (self.size, *self.model.shares.values()), len(self.parts)
        return runs if self.size is None else [*runs, shares]

    @cached_property
    def _places(self) -> dict[str, Ints]:
        """Where each population's shifts are among all."""
        runs = self._origins()
        begins = dict(zip(runs, np.cumsum([0, *(count for _, count in runs)]), strict=False))
        return {
            label: np.concatenate([begins[run] + np.arange(run[1]) for run in origins_of(part)])
            for label, part in self.parts.items()
        }

    def _covariance(self) -> Floats | None:
        whole = np.eye(sum(count for _, count in self._origins()))
        for label, at in self._places.items():
            whole[np.ix_(at, at)] = covariance_of(self.parts[label])
        return whole

    def _obstacle(self) -> str | None:
        return next(filter(None, map(obstacle_of, self.parts.values())), None)

    def _shifted(self, shift: Floats) -> Model:
        models = [shifted_model(self.parts[k], shift[at]) for k, at in self._places.items()]
        return self._mixed(models, shift[-len(models) :])

    def _refitted(self, count: int, rng: np.random.Generator) -> Iterator[Model]:
        keys = [origins_of(part)[0] for part in self.parts.values()]
        streams = dict(zip(dict.fromkeys(keys), rng.spawn(len(keys)), strict=False))
        each = [  # Equal streams give the populations of one fit the same resamples.
            refitted_models(part, count, deepcopy(streams[key]))
            for key, part in zip(keys, self.parts.values(), strict=True)
        ]
        return (
            self._mixed(list(models), rng.standard_normal(len(keys)))
            for models in zip(*each, strict=True)
        )

    def _mixed(self, models: list[Model], shift: Floats) -> Model:
        shares = np.array([self.model.shares[label] for label in self.parts])
        if self.size is not None:  # To first order, the covariance of a multinomial sample.
            shares *= np.exp(shift / np.sqrt((shares * self.size).clip(1)))
            shares /= shares.sum()
        return Mixture(
            dict(zip(self.parts, models, strict=True)),
            dict(zip(self.parts, shares.tolist(), strict=True)),
            self.model.starts,
            self.model.notes,
        )

    def __repr__(self) -> str:
        return f"Estimate({self.model!r})"
