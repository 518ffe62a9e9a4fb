"""The covariates that a fit has seen, and the values that a user asks it about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.support import checks
from ...model.support.errors import InputError, quoted, unknown
from ...model.support.types import Floats
from .design import Columns

Where = Mapping[str, Any] | None
Values = dict[str, float | str]
_FEW_LEVELS = 12


@dataclass(frozen=True)
class Covariate:
    """One covariate: text, with its levels, or numbers, with their levels if they are few."""

    name: str
    levels: tuple[str, ...] | tuple[float, ...]
    mean: float | None = None  # Over people, at their first interview that is used.
    span: tuple[float, float] | None = None

    @classmethod
    def of(cls, name: str, seen: Any, at_first: Any, weight: Floats) -> "Covariate":
        """From the values that were `seen`, and each person's first with their weight."""
        if isinstance(seen, pd.Categorical):
            return cls(name, tuple(seen.remove_unused_categories().categories))
        levels = np.sort(pd.unique(seen)).tolist()
        mean = float(np.average(at_first, weights=weight))
        return cls(
            name, tuple(levels) * (len(levels) <= _FEW_LEVELS), mean, (levels[0], levels[-1])
        )

    def checked(self, value: Any) -> float | str:
        """A user's value, which on a command line is text."""
        if self.mean is None:
            if str(value) not in self.levels:
                raise unknown(f"level of {self.name}", value, map(str, self.levels))
            return str(value)
        if isinstance(value, str | bool | np.bool_):
            try:
                value = float(value)
            except ValueError:
                raise InputError(
                    f"{self.name} holds numbers in the panel, and {value!r} is none. Give one."
                ) from None
        return checks.number(self.name, value)


def values_for(
    covariates: Sequence[Covariate], where: Where
) -> tuple[Values, list[str], list[str]]:
    """A value for each covariate, then notes on them, and cautions."""
    given = {str(k): v for k, v in checks.mapping("where", where, "{'sex': 1}").items()}
    names = [each.name for each in covariates]
    for name in (name for name in given if name not in names):
        raise InputError(
            f"{name!r} is not a covariate of this fit, which has {quoted(names) or 'none'}. Put "
            "it in the formula, or fit those people alone. Ages are chosen with ages= (--ages)."
        )
    values: Values = {}
    said, cautions = [], []
    for each in covariates:
        if each.name in given:
            value = values[each.name] = each.checked(given[each.name])
            said.append(
                f"{each.name} = {value}" if each.mean is None else f"{each.name} = {value:g}"
            )
            if each.span and not each.span[0] <= float(value) <= each.span[1]:
                cautions.append(
                    f"{said[-1]} lies outside the data, which have {each.span[0]:g} to "
                    f"{each.span[1]:g}. The formula is extrapolated."
                )
        elif each.mean is None:
            raise InputError(
                f"Choose a level of {each.name} from {quoted(each.levels)}, as in "
                f"where={{{each.name!r}: {each.levels[0]!r}}} (--at {each.name}={each.levels[0]})."
            )
        else:
            values[each.name] = each.mean
            said.append(f"{each.name} at its mean, {each.mean:.4g}")
    note = f"The model is for people with {' and '.join(said)}, for life."
    if len(given) < len(covariates):
        note += (
            " Results at a mean are not the mean of the results; choose values with where= (--at)."
        )
    return values, [note] * bool(said), cautions


def repeated(values: Values, count: int) -> Columns:
    """The same values in each of `count` rows."""
    return {
        name: pd.Categorical.from_codes(np.zeros(count, np.int64), pd.Index([value]))
        if isinstance(value, str)
        else np.full(count, value)
        for name, value in values.items()
    }
