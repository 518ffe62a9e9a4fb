"""The starting mix: the shares of the states among those interviewed near an age."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..model.support.types import Bools, Floats, Ints
from .formulas.covariates import Covariate, Values
from .likelihood.groups import groups
from .likelihood.spells import Spells

ENOUGH = 100


@dataclass(frozen=True)
class Shares:
    """The mix `[age, state]`, the effective number of interviews behind each, and their source."""

    mix: Floats
    size: Floats
    note: str


@dataclass(frozen=True)
class Tally:
    """Interviews with a known state, in cells by rounded age and by the covariates' levels."""

    width: float
    place: Ints  # Each cell's age, in widths.
    levels: dict[str, Ints]  # Each cell's place among a covariate's levels, or -1.
    count: Floats
    weight: Floats  # [cell, state]
    squares: Floats  # The sum of the squared weights.

    def near(self, cells: Ints, ages: Floats, enough: int) -> Bools:
        """`[age, cell]`: those of `cells` that are nearest and have `enough` interviews."""
        distance = np.abs(self.place[cells] - np.floor(ages / self.width + 0.5)[:, None])
        order = distance.argsort(axis=1)
        last = (
            (self.count[cells][order].cumsum(axis=1) < enough).sum(axis=1).clip(0, len(cells) - 1)
        )
        each_age = np.arange(len(ages))
        return np.asarray(distance <= distance[each_age, order[each_age, last], None])

    def shares(self, covariates: Sequence[Covariate], values: Values, ages: Floats) -> Shares:
        """For people with these values. Ages are joined until they have 100 interviews."""
        chosen, matched = self.weight.sum(axis=1) > 0, list[str]()
        for each in covariates:
            if values[each.name] in each.levels:
                level = [*each.levels].index(values[each.name])
                alike = chosen & (self.levels[each.name] == level)
                if alike.any():
                    chosen, matched = alike, [*matched, each.name]
        cells = np.flatnonzero(chosen)
        places, which = np.unique(np.floor(ages / self.width + 0.5), return_inverse=True)
        near = self.near(cells, places * self.width, ENOUGH)
        weight = near @ self.weight[cells]
        total, first = weight.sum(axis=1), cells[near[which[0]]]
        low, high = self.place[first].min() * self.width, self.place[first].max() * self.width
        note = (
            "The model's prevalence is that of the interviews at or near each age"
            + f", among people with this {' and '.join(matched)}" * bool(matched)
            + f". At {ages[0]:g} there are {self.count[first].sum():,.0f}"
            + f", from ages {low:g} to {high:g}" * bool((self.place[first] != places[0]).any())
        )
        size = total**2 / (near @ self.squares[cells])
        return Shares((weight / total[:, None])[which], size[which], note + ".")


@dataclass(frozen=True)
class Tallied:
    """The interviews behind a `Tally`, so that it can be made again under other weights."""

    tally: Tally
    cell: Ints
    state: Ints
    person: Ints
    weight: Floats

    @classmethod
    def of(
        cls, spells: Spells, covariates: Sequence[Covariate], living: int, width: float
    ) -> "Tallied":
        """From all interviews with a known living state and some weight."""
        rows, patterns = spells.rows, spells.patterns
        known = (rows.state >= 0) & (rows.state < living)
        at = np.flatnonzero(known if rows.weight is None else known & (rows.weight > 0))
        levels = {
            each.name: pd.Index(each.levels).get_indexer(patterns.columns[each.name])[
                patterns.of_row[at]
            ]
            for each in covariates
            if each.levels
        }
        place = np.floor(rows.age[at] / width + 0.5).astype(np.int64)
        cell, first = groups(place, *levels.values())
        count = np.bincount(cell).astype(np.float64)
        empty = Tally(
            width, place[first], {name: each[first] for name, each in levels.items()}, count,
            np.zeros((len(first), living)), count,
        )  # fmt: skip
        weight = (
            np.ones(len(at)) if rows.weight is None else rows.weight[at] / rows.weight[at].mean()
        )
        found = cls(empty, cell, rows.state[at], rows.person[at], weight)
        return replace(found, tally=found.under(None))

    def under(self, factors: Floats | None) -> Tally:
        """The tally with each person's weight multiplied by a factor."""
        weight = self.weight if factors is None else self.weight * factors[self.person]
        cells, living = self.tally.weight.shape
        sums = np.bincount(self.cell * living + self.state, weight, cells * living).astype(float)
        squares = np.bincount(self.cell, weight**2).astype(np.float64)
        return replace(self.tally, weight=sums.reshape(cells, living), squares=squares)
