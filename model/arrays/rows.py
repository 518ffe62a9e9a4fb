"""What the schedules of discrete and of continuous time have in common."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..chain import Model
from ..rewards.algebra import Draw, Reward, parts_of
from ..support.errors import DrawnOnceError, InputError
from ..support.types import Bools, Floats, Ints
from ..values.tables import ALL_ORDERS, Once


@dataclass(frozen=True)
class Rows:
    """Stretches of life. Survivors of a row go on to the next one, except after a `final` row."""

    model: Model
    names: tuple[str, ...]
    draws: tuple[Draw, ...]  # Weights have the measure first, and [row, from, to] last.
    ages: Floats  # [row]
    source: Ints  # [row]: the model's row.
    final: Bools  # [row]
    start: Floats  # [row, from]: the cohort's shares, or zeros where there is no cohort.

    def _fixed_mixed(self, mix: Floats) -> Self:
        """With sums of what is not drawn, by the factors `mix[new, old]`."""
        raise NotImplementedError

    def _fixed_plus(self, measures: Ints, earned: Floats) -> Self:
        """With what is not drawn of these measures, plus `earned`, shaped as a draw's weight."""
        raise NotImplementedError

    @property
    def once(self) -> tuple[Draw, ...]:
        """The draws that are made once for life."""
        return tuple(draw for draw in self.draws if isinstance(draw.table, Once))

    def given(self, values: Floats | None = None, measure: int | None = None) -> Self:
        """With what is drawn once fixed at `values[draw]`, or by default at its means.

        For one `measure` they are `values[k, draw]`, and the result has a copy of it for each k.
        """
        if not self.once:
            return self
        if values is None:
            values = np.concatenate(
                [draw.table.value.mean for draw in self.draws if isinstance(draw.table, Once)]
            )
        which = np.arange(len(self.names)) if measure is None else np.full(len(values), measure)
        weights = [draw.weight if measure is None else draw.weight[measure] for draw in self.once]
        fresh = (draw for draw in self.draws if not isinstance(draw.table, Once))
        return replace(
            self._fixed_plus(which, np.tensordot(values, np.array(weights), axes=1)),
            names=tuple(self.names[m] for m in which),
            draws=tuple(
                replace(draw, weight=draw.weight[which])
                for draw in fresh
                if measure is None or draw.weight[measure].any()
            ),
        )

    def per_unit(self, draw: Draw) -> Self:
        """What each unit of a value that is drawn once adds to the measures of a cohort."""
        count = len(self.names)
        nothing = replace(self._fixed_mixed(np.zeros((count, count))), draws=())
        return nothing._fixed_plus(np.arange(count), draw.weight)

    def require_afresh(self, what: str) -> None:
        """Refuse values that are drawn once, in work that takes the steps to be independent."""
        if self.once:
            raise DrawnOnceError.of(what)

    def known_orders(self) -> Ints:
        """For each measure, the highest order of moment that its values determine."""
        known = np.full(len(self.names), ALL_ORDERS)
        for draw in self.draws:
            used = draw.weight.any(axis=(1, 2, 3, 4))
            known[used] = np.minimum(known[used], draw.table.known)
        return known

    def runs(self) -> Ints:
        """By the model's age, the first and last row of those who start there; -1 if none do."""
        first = np.flatnonzero(self.start.any(axis=1))
        ends = np.append(np.flatnonzero(self.final), len(self.final) - 1)
        runs = np.full((len(self.model.ages), 2), -1, dtype=np.int64)
        runs[self.source[first]] = np.stack([first, ends[np.searchsorted(ends, first)]], axis=1)
        return runs

    def combine(self, mix: Floats, names: Sequence[str] | None = None) -> Self:
        """Sums of the measures, with factors `mix[new, old]`. For a cohort's schedule only."""
        draws = (replace(d, weight=np.tensordot(mix, d.weight, axes=1)) for d in self.draws)
        return replace(
            self._fixed_mixed(mix),
            names=tuple(names or map(str, range(len(mix)))),
            draws=tuple(draw for draw in draws if draw.weight.any()),
        )

    def select(self, names: Sequence[str]) -> Self:
        """Some of the measures. For a cohort's schedule only."""
        if tuple(names) == self.names:
            return self
        return self.combine(np.eye(len(self.names))[[self.names.index(n) for n in names]], names)

    def twinned(self) -> Self:
        """Each measure of a cohort twice, on the same path but with independent draws."""
        draws = [
            replace(draw, weight=np.concatenate([draw.weight * first, draw.weight * (1 - first)]))
            for first in (1, 0)
            for draw in self.draws
        ]
        return replace(
            self._fixed_mixed(np.tile(np.eye(len(self.names)), (2, 1))),
            names=self.names + tuple(f"{name} (again)" for name in self.names),
            draws=tuple(draws),
        )


def forgets_start(reward: Reward) -> bool:
    """Whether X = r + bX' holds, so that one pass serves every starting age."""
    rate = parts_of(reward)[0].rate
    return all(
        part.horizon == math.inf and part.rate == rate and part.term.initial() != "random"
        for part in parts_of(reward)
    )


@contextmanager
def in_measure(name: str) -> Iterator[None]:
    """Name the measure in any error about its input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In the measure {name!r}: {error}") from None
