"""The exact joint distribution d(h,u) of two measures (Riffe and others 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...model.arrays.problem import Problem
from ...model.chain import Model, require_model, require_steps
from ...model.result import INDICES, choose_pair, frame_of, measure_index
from ...model.rewards.algebra import Measures
from ...model.rewards.kinds import resolve_measures
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.types import Bools, Floats, Index
from ..numerics.forward import Points
from ..numerics.mixed_pass import MixedPass
from .distribution import Distribution, bound_remarks, forward_pass, of_points, pooled
from .summary import Statistics, splits_life


def _having(points: Points, m: int, value: float) -> Bools:
    """The points at which measure `m` has a value, or else lies in the cell that holds it."""
    own = points.values[m]
    if value and points.grid is not None:
        gap = np.where(own == 0, np.inf, np.abs(own - value))
        value = own[gap.argmin()] if gap.min() <= points.grid[m] / 2 else value
    return np.asarray(np.abs(own - value) <= 1e-9 * max(1, abs(value)))


@dataclass(frozen=True, eq=False, repr=False)
class Joint(Statistics):
    """The joint distribution of two measures, from `analytic.joint`.

    Attributes:
        conventions: The timing, last-age rule, start and notes behind the result.
        measures: The names of the two measures, called h and u in the methods.

    Examples:
        >>> import mcwr
        >>> joint = mcwr.analytic.joint(mcwr.examples.italy())
        >>> joint.quantile(0.5).to_dict()
        {'H': 31.5, 'U': 4.0}
        >>> round(joint.conditional("U", given=29.5).mean, 2)
        5.98
    """

    _points: Points
    _pass: MixedPass

    @cached_property
    def splits_life(self) -> bool:
        """Whether the two measures add up to the length of life."""
        return all(map(splits_life, self._pass.strata.schedules))

    @property
    def start_ages(self) -> tuple[float, ...]:
        """The ages at which the cohort starts; none for a model of stages without ages."""
        schedules = self._pass.strata.schedules
        if len(schedules[0].model.ages) == 1:
            return ()
        ages = [each.ages[each.start.any(axis=1)] for each in schedules]
        return tuple(np.unique(np.concatenate(ages)).tolist())

    @property
    def omitted(self) -> float:
        """The share of the cohort that was still alive where an open last age was cut."""
        return self._points.omitted

    @property
    def error_bound(self) -> float:
        """The most by which rounding to a grid has changed anyone's total of either measure.

        In continuous time it is the larger of the margins' bounds, which holds for the indices too.
        """
        return float(self._points.error.max())

    @property
    def never(self) -> "pd.Series[float]":
        """For each measure, the share whose total is exactly 0, such as those who are never ill."""
        return self._series((self._points.values == 0) @ self._weights, "never")

    @property
    def _grid(self) -> Floats:
        return np.zeros(2) if self._points.grid is None else self._points.grid

    @cached_property
    def _weights(self) -> Floats:
        return self._points.probability / float(self._points.probability.sum())

    @cached_property
    def _centre(self) -> tuple[Floats, Floats]:
        """The point of means, and each point's offset from it."""
        values = self._points.values
        offsets = values - values[:, :1]
        shift = offsets @ self._weights
        offsets -= shift[:, None]
        return values[:, 0] + shift, offsets

    @cached_property
    def _distances(self) -> Floats:
        return np.abs(self._centre[1])

    @cached_property
    def _moments(self) -> Floats:
        mean, offsets = self._centre
        third = (offsets * offsets * offsets) @ self._weights
        return np.stack([np.ones(2), mean, np.diag(self._covariance), third], axis=1)

    @cached_property
    def _covariance(self) -> Floats:
        offsets = self._centre[1]
        return (offsets * self._weights) @ offsets.T

    def inequality(self, index: Index) -> float:
        """The mean distance of a life from the point of means.

        Args:
            index: The distance: "euclidean", "chebyshev" or "manhattan".

        Returns:
            The index of inequality, in the unit of the measures.
        """
        h, u = self._distances
        if checks.choice("index", str(index).lower(), INDICES) == "euclidean":
            return float(np.sqrt(h * h + u * u) @ self._weights)
        return float((np.maximum(h, u) if index.lower() == "chebyshev" else h + u) @ self._weights)

    @property
    def manhattan_parts(self) -> "pd.Series[float]":
        """Each measure's mean absolute deviation. They sum to the Manhattan index."""
        return self._series(self._distances @ self._weights, "manhattan")

    @property
    def variance_decomposition(self) -> "pd.Series[float]":
        """Var(h), Var(u) and 2 Cov(h,u), then their sum, which is Var(h + u)."""
        (h, u), c = self.measures, self._covariance
        names = [f"Var({h})", f"Var({u})", f"2 Cov({h}, {u})", f"Var({h} + {u})"]
        return pd.Series([c[0, 0], c[1, 1], 2 * c[0, 1], c.sum()], names, name="variance")

    def _pooled(
        self, name: str, values: Floats, probabilities: Floats, error: float, grid: float = 0.0
    ) -> Distribution:
        return pooled(
            self.conventions, name, values, probabilities, self.omitted, float(error), float(grid)
        )

    def _with_populations(self, found: Distribution, mix: Floats) -> Distribution:
        """The distribution of the measures' sum with the factors `mix`, able to split its index."""
        if (parts := self._points.populations) is None:
            return found
        return replace(found, _populations=np.stack([parts[0], mix @ parts[1:]]))

    @cached_property
    def _margins(self) -> list[Distribution]:
        points = self._points
        each = zip(self.measures, points.values, points.error, self._grid, strict=True)
        found = (self._pooled(name, x, points.probability, *rest) for name, x, *rest in each)
        return [*map(self._with_populations, found, np.eye(2))]

    def margin(self, measure: str) -> Distribution:
        """The marginal distribution d(h) or d(u).

        Args:
            measure: The name of one of the two measures.

        Returns:
            The `Distribution` of that measure.
        """
        return self._margins[measure_index(self.measures, measure)]

    @cached_property
    def total(self) -> Distribution:
        """d(x): the distribution of the sum of the two measures."""
        points, name = self._points, " + ".join(self.measures)
        if self._grid.any():
            return of_points(self.conventions, name, self._pass.of_sum())
        found = self._pooled(
            name, points.values.sum(axis=0), points.probability, points.error.sum()
        )
        return self._with_populations(found, np.ones(2))

    def quantile(self, q: float) -> "pd.Series[float]":
        """For each measure, the smallest value that a share `q` of people do not exceed.

        Args:
            q: A share from 0 to 1.

        Returns:
            A Series by measure.
        """
        found = np.array([self.margin(name).quantile(q) for name in self.measures])
        return self._series(found, f"quantile {q:g}")

    def conditional(self, measure: str, given: float) -> Distribution:
        """The distribution of one measure among people with a given value of the other.

        Args:
            measure: The name of one of the two measures.
            given: The value of the other measure. In continuous time, any value but 0 stands for
                the nearest cell of its density.

        Returns:
            The conditional `Distribution` of `measure`.

        Raises:
            InputError: If nobody has that value.
        """
        m, given = measure_index(self.measures, measure), checks.number("given", given)
        points, name = self._points, f"{measure} given {self.measures[1 - m]} = {given:g}"

        def among(points: Points) -> Distribution:
            probabilities = points.probability * _having(points, 1 - m, given)
            probabilities /= probabilities.sum() or 1
            return self._pooled(
                name, points.values[m], probabilities, points.error[m], self._grid[m]
            )

        found = among(points)
        if not len(found.values):
            other = points.values[1 - m]
            raise InputError(
                f"Nobody has {self.measures[1 - m]} = {given:g}. The nearest value that occurs is "
                f"{other[np.abs(other - given).argmin()]:.12g}."
            )
        if points.coarser is None or not found.grid:
            return found
        # A slice of a density can be further off than its margins.
        rough, shares = among(points.coarser), np.linspace(0.001, 0.999, 41)
        moved = np.nan_to_num([abs(found.quantile(q) - rough.quantile(q)) for q in shares]).max()
        return replace(found, error_bound=found.error_bound + float(moved))

    def conditional_mean(self, measure: str) -> "pd.Series[float]":
        """The mean of one measure at each value of the other.

        Args:
            measure: The name of one of the two measures.

        Returns:
            A Series of means, indexed by the values of the other measure.
        """
        m, points = measure_index(self.measures, measure), self._points
        other = self.margin(self.measures[1 - m])
        which = np.searchsorted((other.values[:-1] + other.values[1:]) / 2, points.values[1 - m])
        means = np.bincount(which, points.probability * points.values[m]) / other.probabilities
        return pd.Series(means, pd.Index(other.values, name=other.measure), name=measure)

    @cached_property
    def _stocks(self) -> pd.DataFrame:
        model = self._pass.strata.schedules[0].model
        require_steps(model, "A table of survivors by their total so far")
        steps = [
            pd.DataFrame(
                {
                    "age": age,
                    "state": state,
                    "h": values[0],
                    "l": mass,
                    "L": mass * step,
                }
            )
            for age, step, state, values, mass in self._pass.survivors()
        ]
        stocks = pd.concat(steps).groupby(["age", "state", "h"]).sum().reset_index()
        return stocks.assign(state=np.array(model.states, dtype=object)[stocks["state"]])

    def _stock_frame(self, name: str, values: "pd.Series[float]") -> pd.DataFrame:
        stocks = self._stocks
        columns = [("age", stocks["age"]), ("state", stocks["state"]), (name, values)]
        frame = frame_of((self.measures[0], stocks["h"]), *columns)
        return frame.iloc[:, [1, 2, 0, 3]]

    def survivors(self) -> pd.DataFrame:
        """l(x,h): the share alive at each exact age, by state and by the first measure so far."""
        return self._stock_frame("survivors", self._stocks["l"])

    def stationary(self) -> pd.DataFrame:
        """C(x,h): l(x,h) times the step's length, as shares of the stationary population."""
        return self._stock_frame("share", self._stocks["L"] / self._stocks["L"].sum())

    def to_frame(self) -> pd.DataFrame:
        """Columns: the two measures, and probability."""
        points = self._points
        columns = zip(self.measures, points.values, strict=True)
        return frame_of(*columns, ("probability", points.probability))

    def summary(self) -> "pd.Series[float]":
        """The variance decomposition, the correlation and the indices."""
        found = {str(name): value for name, value in self.variance_decomposition.items()}
        found["correlation"] = self.correlation.to_numpy()[0, 1]
        found |= {f"{index.title()} index": self.inequality(index) for index in INDICES}
        found |= {f"Manhattan, {name} part": part for name, part in self.manhattan_parts.items()}
        if self._grid.any():
            found |= {f"Share with {name} exactly 0": share for name, share in self.never.items()}
        return pd.Series(found, name="value").rename_axis("statistic")

    def _title(self) -> str:
        return f"Exact joint distribution of {' and '.join(self.measures)}"

    def _tables(self) -> list[pd.DataFrame]:
        margins = [*map(self.margin, self.measures), self.total]
        names = ("measure", "mean", "variance", "sd", "cv", "skewness")
        rows = [
            {name: getattr(margin, name) for name in names}
            | {f"{q:.0%}": margin.quantile(q) for q in (0.1, 0.5, 0.9)}
            for margin in margins
        ]
        return [pd.DataFrame(rows), self.summary().reset_index()]

    def _remarks(self) -> list[str]:
        return bound_remarks(self.omitted, self.error_bound, self._margins)


def points_of(result: Joint) -> Points:
    """The points of a joint distribution, with their atoms and those of the coarser grid."""
    return result._points


def joint(
    model: Model,
    measures: Measures = None,
    *,
    start: Start = None,
    start_age: float | None = None,
    pair: Sequence[str] | None = None,
    grid: float | None = None,
    tail: float = 1e-12,
) -> Joint:
    """The exact joint distribution of two measures.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        pair: The names of the two measures. By default the first two.
        grid: For rewards whose values are not multiples of a common unit, the spacing to which the
            value of each step is rounded. The result states the error that this can cause. In
            continuous time, the width of the density's cells, which is chosen if not given.
        tail: An open last age is followed until less than this share of the cohort is alive.

    Returns:
        A `Joint`, with its margins, conditional distributions and indices of inequality.

    Raises:
        InputError: If an argument is not valid, if there are fewer than two measures, or if the
            pair has no exact distribution without a `grid`, or one too large to compute.

    Examples:
        >>> import mcwr
        >>> joint = mcwr.analytic.joint(mcwr.examples.italy())
        >>> round(joint.inequality("euclidean"), 2)
        8.24
    """
    named = resolve_measures(require_model(model), measures)
    named = {name: named[name] for name in choose_pair(list(named), pair)}
    return joint_of(Problem.of(model, named, start, start_age), grid, tail)


def joint_of(problem: Problem, grid: float | None = None, tail: float = 1e-12) -> Joint:
    """The exact joint distribution of a problem's first two measures."""
    if len(problem.names) != 2:
        problem = problem.select(choose_pair(problem.names, None))
    forward = forward_pass(problem, grid, tail)
    return Joint(problem.conventions(), problem.names, forward.finish(), forward)
