"""Sullivan's health expectancy, with its standard error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model.ages import AgeValues, Grid, profile, reach
from ..model.chain import Model, require_model
from ..model.errors import InputError
from ..model.result import Conventions, Result
from ..model.rewards import occupancy
from ..model.schedule import every_age
from .resampling import survey_groups


@dataclass(frozen=True, eq=False, repr=False)
class Sullivan(Result):
    """Expectancies by age, from `analytic.sullivan`."""

    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Columns: age, total, with_condition, without_condition, and parameter_se if known."""
        return self._frame.copy()

    def _title(self) -> str:
        return "Sullivan expectancies"


def sullivan(
    model: Model, prevalence: AgeValues, *, sample_size: AgeValues | None = None
) -> Sullivan:
    """The years that remain at each age with and without a condition.

    With the survey's `sample_size` in each age group of `prevalence`, `parameter_se` is the
    standard error that sampling of the prevalence gives either expectancy: the root of the sum
    over groups of (L / l)^2 p (1 - p) / N (Jagger, Van Oyen and Robine's guide).
    """
    if len(require_model(model).phases) != 1:
        raise InputError(
            "Sullivan's method takes a life table. Make one with mcwr.from_life_table."
        )
    levels = {"": profile("The prevalence", prevalence)}
    groups, people = survey_groups(
        model, levels, profile("sample_size", 1 if sample_size is None else sample_size)
    )
    grid = Grid.of(model, reach([groups]))
    share = grid.overlap("The prevalence", groups)
    schedule = every_age(model, {"life": occupancy()})
    lived = (schedule.P * schedule.fixed[0]).sum(axis=(1, 2))
    survives = schedule.P[:, 0, 0]
    years = np.zeros((len(share) + 1, share.shape[1]))  # In each group, for one person alive.
    for step in range(len(share) - 1, -1, -1):
        row = min(step, len(lived) - 1)
        years[step] = lived[row] * share[step] + survives[row] * years[step + 1]
        if schedule.open and step == len(share) - 1:
            years[step] /= 1 - survives[row]
    years, p = years[: len(model.ages)], groups.values[:, 0]
    columns = {
        "age": model.ages,
        "total": years.sum(axis=1),
        "with_condition": years @ p,
        "without_condition": years @ (1 - p),
    }
    if sample_size is not None:
        columns["parameter_se"] = np.sqrt(years**2 @ (p * (1 - p) / people))
    return Sullivan(Conventions("mid", model.last_age, notes=model.notes), pd.DataFrame(columns))
