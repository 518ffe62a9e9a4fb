"""Survey records, with a row for each person, as prevalences, moments or samples by age."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...model.ages import ByAge
from ...model.arguments import age_steps
from ...model.support import checks
from ...model.support.errors import InputError, counted, quoted, unknown, warn
from ...model.support.types import Array, Floats, Ints
from ...model.values.finite import Moments, Sample
from ..options import DecimalMark, Options, option
from ..tables.ages import find_age, read_ages, steps_of
from ..tables.cells import tidy, written
from ..tables.populations import select
from ..tables.reading import Source, read_table
from ..tables.stored.labels import as_named, as_scale, labelled_cells
from ..tables.table import Table, check_roles, label_key

_WEIGHTS = ("weight", "weights", "wgt", "wt", "w", "pweight", "survey weight", "sample weight")
_TRUTH = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Weighted answers in age groups. Make one with `read_survey`.

    Attributes:
        ages: The age at which each group begins.
        end: The age at which the last group ends.

    Examples:
        >>> import pandas as pd, mcwr
        >>> records = pd.DataFrame({"age": [52, 58, 61, 67], "adl": [0, 0, 0, 1]})
        >>> survey = mcwr.read_survey(records, "adl", groups=[50, 60])
        >>> survey.size().values.tolist()
        [2.0, 2.0]
    """

    ages: Floats
    end: float
    _table: Table
    _column: int
    _group: Ints
    _weights: Floats

    def _mean(self, values: Array) -> Floats:
        total = np.bincount(self._group, self._weights * values)
        return np.asarray(total / np.bincount(self._group, self._weights), dtype=np.float64)

    def _values(self) -> Floats:
        if self._table.parse(self._column)[1].all():
            codes, labels = self._table.groups(self._column)
            if all(label.casefold() in _TRUTH for label in labels):
                return np.array([_TRUTH[label.casefold()] for label in labels])[codes]
        return as_scale(self._table, self._column).numbers(self._column)

    def prevalence(self, levels: checks.Names | None = None) -> ByAge:
        """The weighted share of people whose answer is among `levels`.

        Args:
            levels: The answers that count, by label or by code. By default 1, yes or true, if all
                others are 0, no or false.

        Returns:
            The share in each age group.

        Raises:
            InputError: If a level is not among the answers, or `levels` is needed and not given.
        """
        table = self._table
        if levels is not None:
            levels = checks.names("levels", levels)
            table = as_named(table, self._column, levels)
        elif not {*map(label_key, table.groups(self._column)[1])} <= _TRUTH.keys():
            coded = as_named(table, self._column, ("0", "1"))
            # A factor's first level has the code 1, whatever it means.
            ranked = all(cell.ranked for cell in labelled_cells(table, self._column))
            table = coded if ranked and {*coded.groups(self._column)[1]} <= {"0", "1"} else table
        codes, labels = table.groups(self._column)
        keys = [label_key(label) for label in labels]
        if levels is None:
            if not set(keys) <= {"0", "1", *_TRUTH}:
                raise InputError(
                    f"The answers in {self._table.name} are {quoted(labels, 8)}, not 0 and 1. "
                    "Say which of them count, with levels=."
                )
            wanted = {"1", "yes", "true"}
        else:
            wanted = {label_key(tidy(written(name))) for name in levels}
            for name in wanted - set(keys):
                raise unknown("answer", name, labels)
        return ByAge(self.ages, self._mean(np.isin(keys, list(wanted))[codes]).clip(0, 1), self.end)

    def mean(self) -> ByAge:
        """The weighted mean answer in each age group."""
        return ByAge(self.ages, self._mean(self._values()), self.end)

    def moments(self, order: int = 3) -> Moments:
        """The moments of the weighted answers in each age group.

        Args:
            order: How many of the mean, variance, skewness and kurtosis to give, from 1 to 4.

        Returns:
            A distribution by age that is known by these moments.

        Raises:
            InputError: If an answer is not a number, or `order` is out of range.
        """
        order = checks.whole("order", order, 1, 4)
        values = self._values()
        mean = self._mean(values)
        gaps = values - mean[self._group]
        variance = self._mean(gaps**2)
        variance[variance <= (1e-14 * mean) ** 2] = 0
        sd = np.sqrt(np.where(variance > 0, variance, 1))
        found = [mean, variance, self._mean(gaps**3) / sd**3, self._mean(gaps**4) / sd**4]
        return Moments(*(ByAge(self.ages, moment, self.end) for moment in found[:order]))

    def sample(self) -> Sample:
        """The answers themselves, to be drawn in proportion to their weights."""
        return Sample(self._values(), self._weights, self.ages[self._group], self.end)

    def size(self) -> ByAge:
        """Each group's effective number of people: (sum of weights)^2 / sum of their squares."""
        total = np.bincount(self._group, self._weights)
        return ByAge(self.ages, total**2 / np.bincount(self._group, self._weights**2), self.end)

    def __repr__(self) -> str:
        return f"Survey({len(self._group):,} records in {len(self.ages)} age groups)"


def read_survey(
    source: Source,
    column: str,
    *,
    groups: Iterable[float] | None = None,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    extend: bool = False,
    sheet: str | int | None = None,
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Survey:
    """Survey records, each with an age, an answer and perhaps a weight.

    Records that lack one of these are left out, with a warning.

    Args:
        source: The path of a table (text, a workbook, Parquet, JSON records, or a file of R,
            Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or polars data frame.
        column: The column that holds the answers.
        groups: The ages at which groups begin. The last is open, and younger people are left out.
            By default each year of age, or each age group in the file, is one.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        columns: The columns for the roles age and weight, as in `{"weight": "wgt"}`.
        extend: Whether the last age group holds for all older ages, as one labelled 85+ does.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        The records in age groups, from which prevalences, means, moments or samples follow.

    Raises:
        InputError: If the file cannot be read, a column is not found, a weight is negative or an
            age group is empty.

    Examples:
        >>> import pandas as pd, mcwr
        >>> records = pd.DataFrame({"age": [52, 58, 61, 67], "adl": [0, 0, 0, 1]})
        >>> survey = mcwr.read_survey(records, "adl", groups=[50, 60])
        >>> survey.prevalence().values.tolist()
        [0.0, 0.5]
    """
    options = Options(
        where=where or {},
        columns=columns or {},
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        cells=cells,
    )
    table = select(read_table(source, options), options.where)
    return survey_from(table, column, groups, options, extend)


def survey_from(
    table: Table, column: str, groups: Iterable[float] | None, options: Options, extend: bool
) -> Survey:
    """The records in one population's table."""
    check_roles(options.columns, ["age", "weight"])
    age, at = find_age(table, options), table.column(column)
    if age is None:
        raise table.lacks("the age", "age")
    weight = table.role("weight", {**options.columns, "value": column}, *_WEIGHTS)
    likely = [name for name in table.names if re.search("weight|wgt", name, re.I)]
    if weight is None and set(likely) - {table.title(at)}:
        warn(
            f"The records of {table.name} count equally. To weigh them by {likely[0]!r}, give "
            f"columns={{'weight': {likely[0]!r}}}."
        )
    answered = np.ones(len(table), dtype=np.bool_)
    for each in (age, at) if weight is None else (age, at, weight):
        numbers, words = table.parse(each)
        answered &= words | ~np.isnan(numbers)
    if not answered.any():
        raise InputError(f"{table.name} has no record with an age and an answer. Check {column!r}.")
    if not answered.all():
        left = counted(int((~answered).sum()), "record", "records")
        warn(f"Left out of {table.name} for a missing age, answer or weight: {left}.")
    table, ages = read_ages(table.take(answered), age, options)
    for change in table.changes:
        warn(change)
    table, weights = replace(table, changes=()), np.ones(len(table))
    if weight is not None:
        weights = table.numbers(weight)
        table.require(weights >= 0, weight, "is negative", "are negative", "Correct the weight.")
    if groups is not None:
        starts, end = age_steps(groups, None, 0)[0], math.inf
    elif np.isfinite(ages.end).any():
        steps = steps_of(table, ages, options, groups=True)
        starts, end = steps.ages, steps.ages[-1] + (steps.last or 1)
    else:
        first, last = math.floor(ages.start.min()), math.floor(ages.start.max())
        starts = age_steps(range(first, min(last, first + 10**6) + 1), None, 0)[0]
        end = math.inf if np.isinf(ages.end).any() else last + 1
    group = np.searchsorted(starts, ages.start, side="right") - 1
    kept = group >= 0
    vacant = np.bincount(group[kept], weights[kept], len(starts)) <= 0
    if vacant.any():
        raise InputError(
            f"{table.name} has nobody in the age group from {starts[vacant.argmax()]:g}. Make "
            f"wider groups with groups=, or check {option('where')}."
        )
    return Survey(
        starts, math.inf if extend else end, table.take(kept), at, group[kept], weights[kept]
    )
