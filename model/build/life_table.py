"""Models from a life table."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..ages import AgeValues, Profile, Timeline, profile
from ..chain import Model, mark_open_group
from ..rewards.time_terms import level_shares
from ..support import checks
from ..support.errors import InputError, warn
from ..support.types import Floats, LastAge, Time
from .blank import blank_model
from .hazards import with_constant_hazards
from .last_age import ADD_EX, warn_of_early_end, with_open_interval
from .rates import TIMES


def from_life_table(
    ages: Iterable[float],
    *,
    qx: ArrayLike | None = None,
    mx: ArrayLike | None = None,
    lx: ArrayLike | None = None,
    Lx: ArrayLike | None = None,
    ax: ArrayLike | None = None,
    ex: ArrayLike | None = None,
    Tx: ArrayLike | None = None,
    step: float | None = None,
    causes: Mapping[str, AgeValues] | None = None,
    last_age: LastAge | None = None,
    time: Time = "discrete",
) -> Model:
    """A model with the one living state "alive", from a single-year or abridged life table.

    Deaths come from the first given of `qx`, `lx`, `mx` and `ex`. The time lived by those who die
    is `ax`, or else what `Lx`, `Tx` or `mx` implies, or else half the step. Half is also taken
    where the columns' rounding cannot tell the implied time from it. `Lx` needs `lx` or `qx`.

    The last interval is open if `ex` or `Tx` gives its life expectancy, or if its `qx` is 1 or not
    given and `Lx`, `mx` or `ax` does. It then becomes a step that repeats, with the constant risk
    that yields that expectancy. There is a warning if the table does not say how long those in the
    last interval live, or if so many reach it that it distorts the spread.

    Args:
        ages: The age at which each interval begins.
        qx: The probability of dying in each interval.
        mx: The death rate in each interval.
        lx: The survivors at each exact age, on any radix.
        Lx: The person-years lived in each interval.
        ax: The time lived in each interval by those who die in it.
        ex: The life expectancy at each exact age.
        Tx: The person-years lived above each age.
        step: The width of the last interval. By default that of the one before.
        causes: The share of deaths due to each cause, by age. What is left goes to "other".
        last_age: Overrides the rule for the last age that the table implies: "close", "open",
            "truncate" or "drop", as in `Model`.
        time: With "continuous", the death rate is constant within each interval. It keeps the
            table's survivors, or is `mx` if there is neither `qx` nor `lx`; an open interval has
            the rate 1 / ex. A note says how far that moves the life expectancy.

    Returns:
        The model. Its absorbing states are the causes, or "D" without them.

    Raises:
        InputError: If none of `qx`, `lx`, `mx` and `ex` is given, a value is missing or out of
            range, or the columns contradict each other.

    Examples:
        >>> import mcwr
        >>> model = mcwr.from_life_table([80, 90, 100], lx=[1000, 400, 20], last_age="close")
        >>> model.P[:, 0, 1].round(2).tolist()
        [0.6, 0.95, 1.0]
    """
    timeline = Timeline.of(blank_model(ages, step, "alive", "D"))
    given = {"qx": qx, "mx": mx, "lx": lx, "Lx": Lx, "ax": ax, "ex": ex, "Tx": Tx}

    def laid(name: str, column: ArrayLike) -> Floats:
        # Columns of the frame that holds the ages go with them row by row.
        if isinstance(column, pd.Series) and isinstance(ages, pd.Series):
            column = column.to_numpy() if column.index.equals(ages.index) else column
        return timeline.lay(name, profile(name, column), 0, 1 if name == "qx" else np.inf)

    table = {name: laid(name, column) for name, column in given.items() if column is not None}
    usable = usable_columns(timeline, table)
    model = life_table_model(timeline, usable, causes, last_age)
    if checks.choice("time", time, TIMES) == "continuous":
        return with_constant_hazards(model, usable, chosen=last_age is not None)
    return model


def life_table_model(
    timeline: Timeline,
    table: Mapping[str, Floats],
    causes: Mapping[str, AgeValues] | None,
    last_age: str | None,
    *,
    last_row: Mapping[str, float] | None = None,
    is_open: bool | None = None,
    cut: bool = False,
    advice: str = ADD_EX,
) -> Model:
    """The model of `from_life_table`, from `usable_columns`.

    Args:
        last_row: The last values of columns that have gaps at other ages.
        is_open: Whether the last age's label is an open group or a closed one, if it is either.
        cut: Whether the user left out the older ages.
        advice: How to say how long those at the last age live.
    """
    asked, width = last_age, timeline.steps[-1]
    q, lived = _deaths(timeline, table)
    last = {**(last_row or {}), **{name: float(column[-1]) for name, column in table.items()}}
    if "Tx" in table and "lx" not in table:
        last["lx"] = _last_survivors(timeline, table["Tx"], q, lived)
    counts = [rounding(table[name]) for name in ("lx", "Lx") if name in table]
    left = _last_expectancy(last, max(counts) if "lx" in table else 0)
    stated = bool(last.get("ex") or last.get("Tx"))
    closed = is_open is False and not stated
    if (cut and not stated and "qx" not in table) or (closed and left is not None):
        last_age = last_age or "close"
    # Under another rule a last row that has a risk of its own keeps it.
    own_risk = table["qx"][-1] < 1 if "qx" in table else table.keys() & {"lx", "mx"} == {"mx"}
    if left is not None and (last_age in (None, "open") or not own_risk):
        q[-1], lived[-1] = min(1, width / (left + width / 2)), min(left, width / 2)
        if closed and last_age == "close" and left <= width:
            lived[-1] = left
        last_age = last_age or "open"
    elif "qx" not in table and "mx" not in table:
        last_age = last_age or "close"

    names, shares = ["D"], np.ones((len(q), 1))
    if by_cause := profiles_by_name("causes", causes, "{'cancer': 0.3}", "The share of"):
        names, shares = [*by_cause, "other"], level_shares(timeline, by_cause, rest=True)
        if not shares[:, -1].any():
            names, shares = names[:-1], shares[:, :-1]
    P = np.concatenate([1 - q[:, None], q[:, None] * shares], axis=1)[:, None]
    model = timeline.model.replace(P=P, absorbing=names, ax=lived, last_age=last_age)
    if left is not None:
        mark_open_group(model, model.ages[-1])

    if left is None:
        ends_early = q[-1] == 1 or (asked is None and last_age == "close")
    else:
        # The Lx or ax of one interval, taken for all that is left of life, makes mortality leap.
        before = q[-2] / (timeline.steps[-2] * (1 - q[-2] / 2)) if len(q) > 1 else np.inf
        leaps = left <= width and left * before < 0.4 and asked in (None, "open")
        ends_early = not stated and (leaps or (asked is None and last_age == "close"))
    if ends_early and asked != "close":
        warn_of_early_end(model, left if last_age == "open" else None, advice)
    if ends_early or left is None:
        return model
    caveat = ""
    if last.get("mx") and "qx" not in table and not (stated or is_open or last.get("Lx")):
        caveat = (
            " Unless the last row covers all older ages, the means are too high as well: its death "
            f"rate is taken to hold for life, which gives {left:.3g} more years. {advice}"
        )
    return with_open_interval(model, asked == "open", caveat)


def profiles_by_name(name: str, given: object, example: str, each: str) -> dict[str, Profile]:
    """A mapping from names to values by age. Messages call an entry `each` and its name."""
    listed = checks.mapping(name, given, example).items()
    by_name = checks.keyed(name, ((str(key), values) for key, values in listed))
    return {key: profile(f"{each} {key!r}", values) for key, values in by_name.items()}


def usable_columns(timeline: Timeline, table: Mapping[str, Floats]) -> Mapping[str, Floats]:
    """The table with the lx that it implies, and without an Lx or Tx that cannot be used."""
    if "lx" not in table and (alive := _implied_survivors(timeline, table)) is not None:
        table = {**table, "lx": alive}
    if "Lx" in table and "lx" not in table and table.keys() & {"qx", "mx", "ex"}:
        warn("Lx is not used, because the other columns do not tell its radix. Add lx.")
        table = {name: column for name, column in table.items() if name != "Lx"}
    return _with_fitting_Tx(timeline, table)


def _implied_survivors(timeline: Timeline, table: Mapping[str, Floats]) -> Floats | None:
    """lx from qx, on the radix of Lx or else of Tx, if one radix fits at all ages."""
    name = "Lx" if "Lx" in table else "Tx"
    if "qx" not in table or name not in table or len(timeline.ages) < 2:
        return None
    years = table["Lx"][:-1] if name == "Lx" else -np.diff(table["Tx"])
    q, width, slack = table["qx"][:-1], timeline.steps[:-1], rounding(table[name])
    alive = np.cumprod(np.append(1, 1 - q))
    if not (years > 0).any() or not alive[:-1].all():
        return None
    # The radix is clearest where few die, since it then matters little when they do.
    doubt = 0.15 * q + 2 * slack / np.maximum(years, 1e-100) + rounding(q) * np.arange(len(q))
    at = doubt.argmin()
    lived = table["ax"][at] if "ax" in table else width[at] / 2
    radix = years[at] / (alive[at] * (width[at] * (1 - q[at]) + min(lived, width[at]) * q[at]))
    if not 0 < radix < np.inf:
        return None
    power = 10.0 ** np.round(np.log10(radix))
    for each in [power, radix] if abs(power / radix - 1) <= doubt[at] else [radix]:
        lx = each * alive
        margin = slack + 9e-4 * width * lx[:-1]
        if ((years >= width * lx[1:] - margin) & (years <= width * lx[:-1] + margin)).all():
            return np.asarray(lx, dtype=np.float64)
    return None


def _with_fitting_Tx(timeline: Timeline, table: Mapping[str, Floats]) -> Mapping[str, Floats]:
    """The table, without a Tx that cannot be the years which its survivors have left."""
    if "Tx" not in table:
        return table
    years, width = -np.diff(table["Tx"]), timeline.steps[:-1]
    if "lx" in table:
        alive = table["lx"]
        slack = 2 * rounding(table["Tx"]) + width * (rounding(alive) + 1e-3 * alive[:-1])
        fits = ((years >= width * alive[1:] - slack) & (years <= width * alive[:-1] + slack)).all()
    else:
        fits = (years >= 0).all() and years.any()
    if fits:
        return table
    warn(
        "Tx does not fit the survivors, and is not used. Give the years lived above each age, "
        "with lx on the same radix."
    )
    return {name: column for name, column in table.items() if name != "Tx"}


def _last_survivors(timeline: Timeline, above: Floats, q: Floats, lived: Floats) -> float:
    """The last lx, on the radix that the years lived before the last age imply."""
    alive = np.cumprod(np.append(1, 1 - q[:-1]))
    years = (alive * (timeline.steps * (1 - q) + lived * q))[:-1].sum()
    return float(alive[-1] * (above[0] - above[-1]) / years) if years else 0.0


def _deaths(timeline: Timeline, table: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """qx and ax, of which the last may yet be replaced."""
    width = timeline.steps
    lived = table.get("ax", width / 2).copy()
    lived[-1] = min(lived[-1], width[-1])
    if "lx" in table:
        alive = table["lx"]
        timeline.require(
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
        timeline.require(
            ((q >= -1e-12) & (q <= 1)) | (timeline.ages == timeline.ages[-1]),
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
        timeline.require(
            fits | (timeline.ages == timeline.ages[-1]) | ("Lx" not in table or "lx" not in table),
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
    """The ax that other columns imply, and the largest error that their rounding can cause."""
    with np.errstate(all="ignore"):
        if "Lx" in table and "lx" in table:
            alive = table["lx"]
            value = width - (width * alive - table["Lx"]) / (alive * q)
            doubt = (rounding(table["Lx"]) + width * rounding(alive)) / (alive * q)
        elif "Tx" in table and "lx" in table:
            alive, years = table["lx"], np.append(-np.diff(table["Tx"]), np.nan)
            value = width - (width * alive - years) / (alive * q)
            doubt = (2 * rounding(table["Tx"]) + width * rounding(alive)) / (alive * q)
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


def _last_expectancy(last: Mapping[str, float], rounding_of_lx: float) -> float | None:
    """The life expectancy at the last age, if the last row tells."""
    if last.get("ex"):
        return last["ex"]
    if last.get("qx", 1) < 1 and not last.get("Tx"):
        return None
    # Where few are left, whole numbers of survivors and of years tell less than the rate.
    coarse = last.get("lx", np.inf) < 2000 * rounding_of_lx and last.get("mx")
    years = last.get("Tx") or last.get("Lx")
    if last.get("lx") and years and not coarse:
        return years / last["lx"]
    if last.get("mx"):
        return 1 / last["mx"]
    return last.get("ax") or None
