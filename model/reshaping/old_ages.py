"""Steps beyond a table's last age, from the trend of its last ten years.

A life table follows Kannisto's curve, logit(mx) = a + b age. In a multistate table the log-odds of
each transition follow a line. An open last row stands for all older ages: it is left out of the
trend, and its life expectancy is kept.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..probabilities import closed
from ..support import checks
from ..support.errors import InputError
from ..support.limits import MAX_AGES, require_memory
from ..support.types import Floats
from .rows import EXTRAPOLATED, Reshaped, Rows, life_table_rows, open_row
from .trends import Kannisto, log_odds_lines

_WINDOW = 10.0
# How many times steeper or flatter than the fitted slope that beyond an open age may be.
_MOST_BEND = 2.5
# A death rate this many times off the trend is a doubt, if this share of the cohort meets it.
_OFF_TREND, _MANY = 1.25, 0.01


def extrapolated(table: Rows, to: float) -> Reshaped | None:
    """`table` with steps like its last, up to one that begins at `to`. None if it has that."""
    step, is_open = float(table.steps[-1]), table.last_age == "open"
    beyond = math.ceil((to - table.ages[-1]) / step - 1e-6)
    if beyond < 1 or (is_open and len(table.ages) == 1):
        return None
    checks.whole(f"The number of steps up to age {to:g}", len(table.ages) + beyond, 1, MAX_AGES)
    require_memory(48.0 * beyond * table.P[0].size, "This model", "Extrapolate to a lower age.")
    # A last row in which all die only closes the table.
    kept = len(table.ages) - (is_open or not table.P[-1, :, : table.living].any())
    ages = (table.ages[-1] + step * np.arange(beyond + 1))[kept - len(table.ages) + 1 :]
    window = _window(table, kept, ages[0])
    extend = _life_table if table.living == 1 else _multistate
    tail, method, off_trend = extend(table, window, ages)
    rows = replace(
        tail,
        P=np.concatenate([table.P[:kept], tail.P]),
        ages=np.append(table.ages[:kept], ages),
        steps=np.append(table.steps[:kept], tail.steps),
        ax=np.append(table.ax[:kept], tail.ax),
    )
    fitted = f"ages {table.ages[window[0]]:g} to {ages[0]:g}"
    note = f"{EXTRAPOLATED} from {ages[0]:g} to {ages[-1]:g}. {method.format(fitted=fitted)}"
    if not is_open:
        before, after = table.expectancies()[0], rows.expectancies()[0]
        note += f" Life expectancy at {table.ages[0]:g} goes from {before:.2f} to {after:.2f}."
    note += " Values by age that end with the table keep their last value."
    return Reshaped(rows, note, _doubts(table, rows, window, off_trend))


def _window(table: Rows, kept: int, end: float) -> list[int]:
    """The rows to which the trend is fitted: those of the last ten years, and at least two."""
    count = max(2, int((table.ages[:kept] >= end - _WINDOW - 1e-6).sum()))
    if kept < count:
        raise InputError(
            f"There is no trend to extrapolate: that takes two steps before age {end:g}, and the "
            f"model has {kept}. Give it more ages, or do not extrapolate it."
        )
    window = list(range(kept - count, kept))
    P = table.P[window]
    if not P[..., table.living :].any() or not P[..., : table.living].any(axis=(1, 2)).all():
        raise InputError(
            f"There is no trend to extrapolate: from age {table.ages[window[0]]:g} to {end:g}, "
            "either nobody dies or everybody does in one step. Leave out the ages that hold no "
            "data (a reader's ages=, --ages), or do not extrapolate."
        )
    if table.living > 1 and not np.allclose(table.steps[window], table.steps[-1]):
        raise InputError(
            f"The steps from age {table.ages[window[0]]:g} on differ in length, so their "
            "probabilities have no common trend. End the model where its steps are even "
            "(a reader's ages=, --ages)."
        )
    return window


def _root(gap: Callable[[float], float], low: float, high: float) -> tuple[float, bool]:
    """Where the falling function `gap` is 0, or else the nearer end; and whether it is 0 there."""
    from scipy.optimize import brentq

    if gap(low) < 0:
        return low, False
    if gap(high) > 0:
        return high, False
    return float(brentq(gap, low, high, xtol=1e-14)), True


def _life_table(table: Rows, window: list[int], ages: Floats) -> tuple[Rows, str, float]:
    """The new rows, their method in words, and their death rates over those of the trend."""
    step, time, is_open = float(table.steps[-1]), ages - ages[0], table.last_age == "open"
    steps = np.full(len(ages), step)
    rates = -np.log(table.P[window, 0, 0]) / table.steps[window]
    curve = Kannisto.fitted(table.ages[window] - ages[0], table.steps[window], rates)
    causes = closed(table.P[np.flatnonzero(table.P[:, 0, 1:].any(axis=1))[-1]])[0, 1:]

    def tail(curve: Kannisto) -> Rows:
        q = -np.expm1(-curve.hazard(time, steps))
        ax = curve.ax(time, step) if step > 1 else steps / 2
        if is_open:
            q[-1], ax[-1] = open_row(curve.expectancy(time[-1]), step)
        return replace(table, P=life_table_rows(q, causes), ages=ages, steps=steps, ax=ax)

    method = "The death rate follows Kannisto's curve, logit(mx) = a + b age, fitted to {fitted}"
    method += f" (b = {curve.slope:.3g})."
    if is_open:
        left, trend = float(table.expectancies(-1)[0]), curve

        def gap(**changes: float) -> float:
            return float(tail(replace(curve, **changes)).expectancies()[0]) - left

        low, high = trend.slope / _MOST_BEND, trend.slope * _MOST_BEND
        slope, found = _root(lambda b: gap(slope=b), low, high)
        curve = replace(curve, slope=slope)
        method += f" The table's life expectancy at {ages[0]:g}, {left:.4g}, is kept by taking "
        method += f"b = {slope:.3g} from there on"
        if not found:
            power, found = _root(lambda k: gap(factor=math.exp(k)), -12, 12)
            if not found:
                raise _unkept(ages[0], left)
            curve = replace(curve, factor=math.exp(power))
            method += f" and multiplying the rates by {curve.factor:.3g}"
        method += "."
    if len(causes) > 1:
        method += " Causes of death keep their last shares."
    # To need a factor at all is to be off the trend, unless that is flat.
    strained = curve.factor != 1 and curve.slope > 0
    return tail(curve), method, math.inf if strained else curve.factor


def _multistate(table: Rows, window: list[int], ages: Floats) -> tuple[Rows, str, float]:
    """The same for several states."""
    P, living = table.P[window], table.living
    # The odds are against the commonest outcome, which is staying wherever that is usual.
    usual = P[:, np.arange(living), P.sum(axis=0).argmax(axis=1)]
    against = np.broadcast_to(usual[..., None], P.shape).reshape(len(P), -1)
    level, slope = log_odds_lines(table.ages[window] - ages[0], P.reshape(len(P), -1), against)
    lines = (level + slope * (ages - ages[0])[:, None]).reshape(len(ages), *P.shape[1:])
    steps, dies = np.full(len(ages), table.steps[-1]), np.arange(P.shape[2]) >= living
    ax = np.full(len(ages), table.ax[window[-1]])
    # Lines that part for long would make death impossible in the arithmetic of floats.
    lines = np.where(np.isfinite(lines), (lines - lines.max(2, keepdims=True)).clip(-25), lines)

    def tail(shift: float) -> Rows:
        odds = np.exp(lines + shift * dies)
        return replace(table, P=odds / odds.sum(2, keepdims=True), ages=ages, steps=steps, ax=ax)

    method = "The log-odds of each transition follow a straight line, fitted to {fitted}."
    if table.last_age != "open":
        return tail(0), method, 1.0
    mix = table.alive()[-2]
    mix = mix / mix.sum() if mix.any() else np.full(living, 1 / living)
    left = float(mix @ table.expectancies(-1))
    try:
        shift, found = _root(lambda k: float(mix @ tail(k).expectancies()) - left, -6, 6)
    except np.linalg.LinAlgError:
        found = False
    if not found:
        raise _unkept(ages[0], left)
    method += (
        f" The odds of dying are multiplied by {math.exp(shift):.3g}, which keeps the life "
        f"expectancy at {ages[0]:g}, {left:.4g}, of those who began in {table.phases[0]!r}. That "
        "in each state may change."
    )
    return tail(shift), method, math.exp(shift)


_IF_ORDINARY = (
    "If the last row is one step like the others, and not all older ages, set last_age='close' "
    "(--last-age close) before extrapolating."
)


def _unkept(age: float, left: float) -> InputError:
    return InputError(
        f"The trend before age {age:g} cannot give the life expectancy of the open last age, "
        f"{left:.4g}. {_IF_ORDINARY}"
    )


def _doubts(table: Rows, rows: Rows, window: list[int], off_trend: float) -> tuple[str, ...]:
    """What suggests that the last row was misread, or that the new rows settle too little."""
    alive, last, doubts = rows.alive().sum(axis=1), len(table.ages) - 1, []
    if alive[last] < _MANY:
        return ()
    rates = np.diff(-np.log(alive.clip(1e-300))) / rows.steps
    if not 1 / _OFF_TREND < off_trend < _OFF_TREND:
        doubts.append(
            f"The life expectancy of the open age {table.ages[-1]:g}+ is kept, but it does not "
            f"fit the trend of the ages before it. {_IF_ORDINARY}"
        )
    elif rates[-2] <= rates[window[0]]:
        doubts.append(
            f"The death rate does not rise with age from {table.ages[window[0]]:g} on, so the "
            "extrapolated ages are not like those of people. Check the model's last rows."
        )
    before = np.arange(max(min(window[0], last - 2), 0), last)
    if window[-1] == last and len(before) > 1 and (rates[before] > 0).all():
        middle = rows.ages + rows.steps / 2
        x, y = middle[before] - middle[last], np.log(rates[before])
        line = np.polyfit(x, y, 1)
        noise = math.exp(4 * np.std(y - np.polyval(line, x)))
        if (leap := rates[last] / math.exp(line[1])) > max(_OFF_TREND, noise):
            doubts.append(
                f"The death rate at the last age, {table.ages[-1]:g}, is {leap:.2g} times that of "
                "the trend before it, and is extrapolated as that of one step. If it is for all "
                "older ages, set last_age='open' (--last-age open) before extrapolating."
            )
    if alive[-2] >= _MANY:
        doubts.append(
            f"{alive[-2]:.1%} of the cohort reach age {rows.ages[-1]:g}, where the extrapolation "
            f"stops and last_age={rows.last_age!r} applies. Extrapolate to an older age."
        )
    return tuple(doubts)
