"""Wide steps cut into shorter ones.

A life table's deaths are spread over each interval as the neighbouring death rates suggest, and
then tilted, by a factor exp(k age), until their mean age is that of the table's ax. That keeps lx
and Lx. A multistate table takes the principal root of each matrix.
"""

import math
import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..probabilities import closed, only_reachable
from ..support import checks
from ..support.errors import InputError, counted, located
from ..support.limits import MAX_AGES, require_memory
from ..support.types import Floats, Ints
from .rows import REFINED, Reshaped, Rows, life_table_rows, open_row

_ROUND_OFF = 1e-10
_NOBODY = 1e-6  # A share of survivors that no result shows.
_CELLS = 64  # In each short step, where deaths are too near one end to be put at mid-steps.


def refined(table: Rows, step: float, last_observed: float) -> Reshaped | None:
    """`table` in steps of at most `step`, or None if it has no wider ones.

    Args:
        last_observed: The age after which rows are extrapolated, and so need not be kept exactly.
    """
    if table.steps.max() <= step * (1 + 1e-6):
        return None
    counts = _counts(table, step)
    if table.last_age == "drop" and counts[-1] > 1:
        raise InputError(
            "last_age='drop' takes away what survivors earn in the last step, which refining would "
            "shorten. Set last_age='truncate' (--last-age truncate) first."
        )
    is_open, last = table.last_age == "open", len(counts) - 1
    require_memory(32.0 * counts.sum() * table.P[0].size, "This model", "Use longer steps.")
    lengths = np.minimum(table.steps, step)
    lengths = np.where(counts > 1, table.steps / counts, lengths)
    parts: list[tuple[Floats, Floats]] = []
    faults: list[str] = []
    inexact: list[float] = []
    matters = (table.ages <= last_observed) & (_reached(table) > _NOBODY)
    for at, (count, length) in enumerate(zip(counts, lengths, strict=True)):
        row = table.P[at]
        if table.steps[at] <= step * (1 + 1e-6):
            parts.append((row[None], table.ax[at : at + 1]))
        elif at == last and is_open and table.living == 1:
            q, ax = open_row(float(table.expectancies(-1)[0]), length)
            parts.append((life_table_rows(np.array([q]), closed(row)[0, 1:]), np.array([ax])))
        elif at == last and table.last_age == "close":
            parts.append(_spread(table, at, 1.0, count))
        elif table.living == 1 or not (row[:, : table.living].any() or (at == last and is_open)):
            parts.append(_spread(table, at, min(1, row[0, table.living :].sum()), count))
        else:
            root, fault = _root(table, row, table.steps[at] / length)
            if fault and (matters[at] or not parts):
                faults.append(f"age {table.ages[at]:g}: {fault}")
            inexact += [table.ages[at]] * bool(fault)
            root = root if root is not None else parts[-1][0][-1] if parts else row
            parts.append((np.repeat(root[None], count, axis=0), np.full(count, length / 2)))
    if faults:
        raise located(
            f"{counted(len(faults), 'step has', 'steps have')} no valid root: no constant "
            f"probabilities for steps of {step:g} were found that give those of the table.",
            faults,
            "Keep the model's own steps, or estimate it in shorter ones (mcwr.fit, `mcwr fit`).",
        )
    steps = np.repeat(lengths, counts)
    within = np.arange(len(steps)) - np.repeat(counts.cumsum() - counts, counts)
    rows = replace(
        table,
        P=np.concatenate([P for P, _ in parts]),
        ages=np.repeat(table.ages, counts) + within * steps,
        steps=steps,
        ax=np.concatenate([ax for _, ax in parts]),
    )
    note = f"{REFINED} into steps of {step:.4g}. {_method(table, rows, counts)}"
    if inexact:
        note += (
            f" From age {inexact[0]:g} on, which is extrapolated or hardly reached, roots are "
            f"approximated for {counted(len(inexact), 'step that has', 'steps that have')} no "
            "valid one."
        )
    return Reshaped(rows, note)


def _reached(table: Rows) -> Floats:
    """The largest share that reaches each age, from any state at the first."""
    alive, reached = np.eye(table.living), np.ones(len(table.P))
    for at, row in enumerate(table.P[:-1], 1):
        alive = alive @ row[:, : table.living]
        reached[at] = alive.sum(axis=1).max()
    return reached


def _counts(table: Rows, step: float) -> Ints:
    """Into how many steps each is cut. An open one becomes a single shorter step that repeats."""
    ratio = (table.steps / step).clip(1)
    if table.last_age == "open":
        ratio[-1] = 1
    checks.whole(f"The number of steps of {step:g}", round(min(ratio.sum(), 1e18)), 1, MAX_AGES)
    if (uneven := np.abs(ratio - ratio.round()) > 1e-6 * ratio).any():
        widths = [Fraction(width).limit_denominator(10_000) for width in np.unique(table.steps)]
        unit = math.gcd(*(w.numerator for w in widths)) / math.lcm(*(w.denominator for w in widths))
        unit /= math.ceil(unit / step)
        at = uneven.argmax()
        raise InputError(
            f"The step from age {table.ages[at]:g} is {table.steps[at]:g} long, which is not a "
            f"multiple of {step:g}. Use model.refine({unit:.9g}) (--refine {unit:.9g})."
        )
    return ratio.round().astype(np.int64)


def _method(table: Rows, rows: Rows, counts: Ints) -> str:
    if table.living > 1:
        before, after = table.expectancies()[0], rows.expectancies()[0]
        return (
            "The probabilities are constant within each of the table's steps, and keep the shares "
            "in each state at the table's ages. People can now make several transitions between "
            f"those ages, and life expectancy at {table.ages[0]:g} in {table.phases[0]!r} goes "
            f"from {before:.2f} to {after:.2f}."
        )
    said = (
        "Deaths are spread smoothly within each of the table's intervals, in a way that keeps its "
        "lx, Lx and life expectancies."
    )
    wide = np.flatnonzero(counts[:-1] > 1)
    if 2 * (table.ax[wide] == table.steps[wide] / 2).sum() > len(wide):
        said += (
            " The table has those who die live half of an interval, so the death rates jump at "
            "its ages. Its Lx or ax would avoid that."
        )
    return said + " Causes of death keep their shares in each interval." * (
        len(table.absorbing) > 1
    )


def _spread(table: Rows, at: int, q: float, count: int) -> tuple[Floats, Floats]:
    """The P and ax of `count` steps in which the share `q` dies, and nobody changes state."""
    width, mean = float(table.steps[at]), float(table.ax[at])
    length = width / count
    cells = 1 if 0.75 * length <= mean <= width - 0.75 * length else _CELLS
    time = (np.arange(count * cells) + 0.5) * length / cells
    if time[0] < mean < time[-1]:
        deaths = _tilted(_log_deaths(table, at, q, time), time / width, mean / width)
    else:
        time, deaths = np.full(len(time), mean), np.zeros(len(time))
        deaths[0 if mean < width / 2 else -1] = 1
    deaths, time = deaths.reshape(count, cells), time.reshape(count, cells)
    dying, ax = deaths.sum(axis=1), np.full(count, length / 2)
    if cells > 1:
        lived = (deaths * (time - length * np.arange(count)[:, None])).sum(axis=1)
        ax = np.divide(lived, dying, out=ax, where=dying > 0).clip(0, length)
    alive = 1 - q + q * dying[::-1].cumsum()[::-1]
    risk = np.divide(q * dying, alive, out=np.ones(count), where=alive > 0).clip(0, 1)[
        :, None, None
    ]
    return (1 - risk) * np.eye(*table.P.shape[1:]) + risk * closed(table.P[at]), ax


def _log_deaths(table: Rows, at: int, q: float, time: Floats) -> Floats:
    """The log density of deaths, but for a constant, if the rate grows as it does nearby."""
    if not 0 < q < 1:
        return np.zeros(len(time))
    closed_rows = len(table.ages) - (table.last_age in ("open", "close"))
    near = np.arange(max(at - 1, 0), min(at + 2, closed_rows))
    survives = table.P[near, 0, : table.living].sum(axis=1)
    usable = (survives > 0) & (survives < 1)
    near, survives, slope = near[usable], survives[usable], 0.0
    if len(near) > 1:
        logs = np.log(-np.log(survives) / table.steps[near])
        middle = table.ages[near] + table.steps[near] / 2
        slope = (logs[-1] - logs[0]) / (middle[-1] - middle[0])
    rate = np.exp(slope * time - max(slope * time[-1], 0))
    hazard = -math.log1p(-q) * rate / rate.sum()
    return np.asarray(slope * time - hazard.cumsum() + hazard / 2)


def _tilted(logs: Floats, time: Floats, mean: float) -> Floats:
    """The shares in proportion to exp(logs + k time) under which `time` has this mean."""
    from scipy.optimize import brentq

    def shares(k: float) -> Floats:
        tilted = logs + k * time
        weights = np.exp(tilted - tilted.max())
        return np.asarray(weights / weights.sum())

    def gap(k: float) -> float:
        return float(shares(k) @ time - mean)

    bound = 4.0
    while gap(-bound) > 0 or gap(bound) < 0:
        bound *= 4
    return shares(brentq(gap, -bound, bound, xtol=1e-13))


def _root(table: Rows, row: Floats, power: float) -> tuple[Floats | None, str]:
    """The principal root of `row` without any negative entries, and its fault if it has one."""
    from scipy.linalg import fractional_matrix_power

    living, size = row.shape
    square = np.vstack([row, np.eye(size)[living:]])
    values, vectors = np.linalg.eig(square.astype(complex))
    with warnings.catch_warnings(action="ignore"):  # The root is checked below.
        if np.linalg.cond(vectors) < 1e3:
            values[np.abs(values) < 1e-14] = 0
            root = vectors * values ** (1 / power) @ np.linalg.inv(vectors)
        else:
            root = fractional_matrix_power(square, 1 / power)
        is_root = np.isfinite(root).all() and np.abs(np.imag(root)).max() < _ROUND_OFF
        if is_root and abs(power - round(power)) < 1e-6:
            back = np.linalg.matrix_power(np.real(root), round(power))
            is_root = np.abs(back - square).max() < 1e-8
    if not is_root:
        return None, "too few people are still in their state after the step"
    found, fault = only_reachable(np.real(root), square)[:living], ""
    if found.min() < -_ROUND_OFF:
        i, j = np.unravel_index(found.argmin(), found.shape)
        target = (table.phases + table.absorbing)[j]
        fault = f"the probability from {table.phases[i]} to {target} would be {found[i, j]:.2g}"
    found = found.clip(0)
    return found / found.sum(axis=1, keepdims=True), fault
