"""Models from a life table, alone or with prevalences."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .ages import AgeValues, Grid, profile, reach
from .arrays import Floats
from .builders import blank_model
from .chain import Model, require_model
from .errors import InputError, unknown
from .rewards import named_levels
from .time_terms import level_shares


def from_life_table(
    ages: Iterable[float],
    *,
    qx: ArrayLike | None = None,
    mx: ArrayLike | None = None,
    lx: ArrayLike | None = None,
    Lx: ArrayLike | None = None,
    ax: ArrayLike | None = None,
    causes: Mapping[str, AgeValues] | None = None,
    last_age: str | None = None,
) -> Model:
    """A model with the one living state "alive", from a single-year or abridged life table.

    Deaths come from the first given of `qx`, `lx` and `mx`. The time lived by those who die is
    `ax`, or else what `Lx` and `lx` imply, or else half the step.

    The last interval is open if its `qx` is 1 or not given, and `Lx` with `lx`, `ax` or `mx`
    gives its life expectancy. It then becomes a step that repeats, with the constant risk that
    yields that expectancy.

    Args:
        causes: The share of deaths due to each cause, by age. What is left goes to "other".
        last_age: Overrides the rule that the table implies.
    """
    grid = Grid.of(blank_model(ages, None, "alive", "D"))
    given = {"qx": qx, "mx": mx, "lx": lx, "Lx": Lx, "ax": ax}
    table = {
        name: grid.lay(name, profile(name, column), 0, 1 if name == "qx" else np.inf)
        for name, column in given.items()
        if column is not None
    }
    q, lived = _deaths(grid, table)
    left = _last_expectancy(table)
    if left is not None:
        width = grid.steps[-1]
        q[-1], lived[-1] = min(1, width / (left + width / 2)), min(left, width / 2)
        last_age = last_age or "open"
    elif "qx" not in table and "mx" not in table:
        last_age = last_age or "close"

    names, shares = ["D"], np.ones((len(q), 1))
    if causes is not None:
        names, shares = [*causes, "other"], level_shares(grid, named_levels(causes), rest=True)
        if not shares[:, -1].any():
            names, shares = names[:-1], shares[:, :-1]
    P = np.concatenate([1 - q[:, None], q[:, None] * shares], axis=1)[:, None]
    return grid.model.replace(P=P, absorbing=names, ax=lived, last_age=last_age)


def _deaths(grid: Grid, table: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """qx and ax, of which the last may yet be replaced."""
    width = grid.steps
    lived = table.get("ax", width / 2).copy()
    lived[-1] = min(lived[-1], width[-1])
    if "lx" in table:
        alive = table["lx"]
        grid.require(
            np.append(alive[0] > 0, np.diff(alive) <= 0),
            "lx rises with age, or starts at 0.",
            "Give the survivors at each exact age.",
        )
    if "qx" in table:
        q = table["qx"].copy()
    elif "lx" in table:
        q = 1 - np.divide(np.append(alive[1:], 0), alive, out=np.zeros_like(alive), where=alive > 0)
    elif "mx" in table:
        m = table["mx"]
        q = width * m / (1 + (width - lived).clip(0) * m)
        # Where that is no probability, the hazard is taken as constant instead.
        high = q > 1
        q[high] = -np.expm1(-width[high] * m[high])
        lived[high] = 1 / m[high] - width[high] * (1 - q[high]) / q[high]
    else:
        raise InputError("A life table needs one of qx, lx and mx.")
    if "ax" not in table and "Lx" in table and "lx" in table:
        dying = alive * q
        implied = np.divide(
            table["Lx"] - width * (alive - dying), dying, out=lived, where=dying > 0
        )
        # Rounding of lx and Lx can push it outside the step where few die, but not by much.
        lived = implied.clip(0, width)
        grid.require(
            (np.abs(implied - lived) * dying <= 1e-3 * width * alive[0])
            | (grid.ages == grid.ages[-1]),
            "Lx does not fit the survivors.",
            "Give the years lived in each interval, on the same radix as lx.",
        )
    return q, lived


def _last_expectancy(table: Mapping[str, Floats]) -> float | None:
    """The life expectancy in the last interval, if it is open and the table tells."""
    last = {name: float(column[-1]) for name, column in table.items()}
    if last.get("qx", 1) < 1:
        return None
    if last.get("lx") and last.get("Lx"):
        return last["Lx"] / last["lx"]
    if last.get("mx"):
        return 1 / last["mx"]
    return last.get("ax") or None


def from_prevalence(
    life_table: Model,
    shares: Mapping[str, AgeValues],
    *,
    survival: Mapping[str, AgeValues] | None = None,
) -> Model:
    """The multistate form of prevalence (Caswell and van Daalen 2021, appendix D).

    Survivors of each step are spread over the levels of health by the next age's `shares`, and
    the default start is the prevalence at the starting age.

    Args:
        life_table: A model with one living state.
        shares: The prevalence of each level by age. They sum to 1.
        survival: For some levels, the probability of surviving each step, if it is not that of
            the life table.
    """
    if len(require_model(life_table).phases) != 1:
        raise InputError("life_table must have one living state. Make it with from_life_table.")
    levels = named_levels(shares)
    if "" in levels:
        raise InputError("Name the levels, as in {'healthy': 1 - p, 'disabled': p}.")
    own = {str(k): profile(f"The survival of {k!r}", v) for k, v in (survival or {}).items()}
    grid = Grid.of(life_table, reach([*levels.values(), *own.values()]))
    prevalence = level_shares(grid, levels, rest=False)
    rows = life_table.P[np.minimum(np.arange(len(grid.ages)), len(life_table.ages) - 1), 0]
    survives = np.repeat(rows[:, :1], len(levels), axis=1)
    for name, values in own.items():
        if name not in levels:
            raise unknown("level", name, levels)
        survives[:, list(levels).index(name)] = grid.lay(f"The survival of {name!r}", values, 0, 1)
    causes = np.where(rows[:, 1:].any(axis=1, keepdims=True), rows[:, 1:], 1.0)
    causes /= causes.sum(axis=1, keepdims=True)
    following = np.concatenate([prevalence[1:], prevalence[-1:]])
    P = np.concatenate(
        [survives[:, :, None] * following[:, None], (1 - survives)[:, :, None] * causes[:, None]],
        axis=2,
    )
    return life_table.replace(
        P=P, ages=grid.ages, ax=grid.ax, states=list(levels), durations=None,
        prevalence=prevalence, notes=(_MEMORYLESS,),
    )  # fmt: skip


_MEMORYLESS = (
    "This model comes from prevalence: health is drawn afresh at each step, so variances depend "
    "on the step length and are far too small for lasting conditions."
)
