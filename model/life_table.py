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
    ex: ArrayLike | None = None,
    step: float | None = None,
    causes: Mapping[str, AgeValues] | None = None,
    last_age: str | None = None,
) -> Model:
    """A model with the one living state "alive", from a single-year or abridged life table.

    Deaths come from the first given of `qx`, `lx`, `mx` and `ex`. The time lived by those who
    die is `ax`, or else what `Lx` with `lx` or `mx` implies, or else half the step. Half is also
    taken where the columns' rounding cannot tell the implied time from it.

    The last interval is open if `ex` gives its life expectancy, or if its `qx` is 1 or not given
    and `Lx` with `lx`, `mx` or `ax` does. It then becomes a step that repeats, with the constant
    risk that yields that expectancy.

    Args:
        step: The width of the last interval; by default that of the one before.
        causes: The share of deaths due to each cause, by age. What is left goes to "other".
        last_age: Overrides the rule that the table implies.
    """
    grid = Grid.of(blank_model(ages, step, "alive", "D"))
    given = {"qx": qx, "mx": mx, "lx": lx, "Lx": Lx, "ax": ax, "ex": ex}
    table = {
        name: grid.lay(name, profile(name, column), 0, 1 if name == "qx" else np.inf)
        for name, column in given.items()
        if column is not None
    }
    q, lived = _deaths(grid, table)
    left = _last_expectancy(table)
    # Under another rule a last row that has a risk of its own keeps it.
    own_risk = table["qx"][-1] < 1 if "qx" in table else table.keys() & {"lx", "mx"} == {"mx"}
    if left is not None and (last_age in (None, "open") or not own_risk):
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
    elif "ex" in table:
        # e(x) = q a + (1 - q) (n + e(x + n))
        surviving = width + np.append(table["ex"][1:], table["ex"][-1])
        q = (surviving - table["ex"]) / np.maximum(surviving - lived, 1e-300)
        grid.require(
            ((q >= -1e-12) & (q <= 1)) | (grid.ages == grid.ages[-1]),
            "No risk of dying gives these life expectancies.",
            "Check ex, or add one of qx, lx and mx.",
        )
        q = q.clip(0, 1)
    else:
        raise InputError("A life table needs one of qx, lx, mx and ex.")
    if "ax" not in table and (implied := implied_ax(width, q, table)) is not None:
        value, doubt = implied
        excess = np.abs(value - value.clip(0, width)) - doubt
        fits = excess * q <= 1e-3 * width if "Lx" in table and "lx" in table else excess <= 0
        grid.require(
            fits | (grid.ages == grid.ages[-1]) | ("Lx" not in table or "lx" not in table),
            "Lx does not fit the survivors.",
            "Give the years lived in each interval, on the same radix as lx.",
        )
        lived = np.where(fits & (np.abs(value - lived) > doubt), value.clip(0, width), lived)
    return q, lived


def rounding(column: Floats) -> float:
    """Half a unit of the last decimal place to which all of `column` is rounded."""
    for places in range(12):
        if np.allclose(column.round(places), column, rtol=1e-14, atol=0):
            return 0.5 * 10.0**-places
    return 1e-12 * float(np.abs(column).max())


def implied_ax(
    width: Floats, q: Floats, table: Mapping[str, Floats]
) -> tuple[Floats, Floats] | None:
    """The time lived by those who die as other columns imply it, and how far rounding moves it."""
    with np.errstate(all="ignore"):
        if "Lx" in table and "lx" in table:
            alive = table["lx"]
            value = width - (width * alive - table["Lx"]) / (alive * q)
            doubt = (rounding(table["Lx"]) + width * rounding(alive)) / (alive * q)
        elif "mx" in table and table.keys() & {"qx", "lx"}:
            m = table["mx"]
            slack = (
                rounding(table["qx"]) if "qx" in table else 2 * rounding(table["lx"]) / table["lx"]
            )
            value = 1 / m - width * (1 - q) / q
            doubt = rounding(m) / m**2 + width * slack / q**2
        else:
            return None
    known = np.isfinite(value) & np.isfinite(doubt)
    return np.where(known, value, width / 2), np.where(known, doubt, np.inf)


def _last_expectancy(table: Mapping[str, Floats]) -> float | None:
    """The life expectancy in the last interval, if it is open and the table tells."""
    last = {name: float(column[-1]) for name, column in table.items()}
    if last.get("ex"):
        return last["ex"]
    if last.get("qx", 1) < 1:
        return None
    # Where few are left, whole numbers of survivors and of years tell less than the rate.
    coarse = "lx" in last and last["lx"] < 2000 * rounding(table["lx"]) and last.get("mx")
    if last.get("lx") and last.get("Lx") and not coarse:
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
