"""Panels of the model itself, and of its statistics by age."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import FuncFormatter

from ...analytic import Moments
from ...model.chain import Model, require_model, space_of
from ...model.result import measure_index
from ...model.support import checks
from ...model.support.types import Floats
from ..units import Units, by_unit, reward_units, with_unit
from .canvas import (
    COLOURS,
    DASHES,
    GREY,
    INK,
    Key,
    Panel,
    dress,
    log_ticks,
    plain,
    require,
    wrapped,
)
from .plot_rows import bars, dots

_MOST_LINES = 5
_MOST_ARROWS = 40
_TITLES = {"mean": "Mean", "sd": "Standard deviation", "cv": "CV", "skewness": "Skewness"}


def move_label(origin: str, target: str) -> str:
    return f"{origin} → {target}"


def _by_state(model: Model) -> Floats:
    """`P[age, phase, state]`, with staying set to 0."""
    columns = np.r_[space_of(model).entry, len(model.phases) + np.arange(len(model.absorbing))]
    moves = np.add.reduceat(model.P, columns, axis=2)
    phases = np.arange(len(model.phases))
    moves[:, phases, space_of(model).state_of[phases]] = 0
    return np.asarray(moves)


def _moves_out(model: Model, moves: Floats, state: int, ax: Axes) -> Key:
    first, last = (
        space_of(model).entry[state],
        space_of(model).entry[state] + model.durations[state] - 1,
    )
    peaks = moves[:, first : last + 1].max(axis=(0, 1))
    order = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)]
    names, key = model.states + model.absorbing, Key()
    # With few states, a destination has one colour in all panels, and one legend serves them.
    few = len(names) <= 12
    listed = np.flatnonzero(moves.any(axis=(0, 1))) if few else sorted(order[:_MOST_LINES])
    lines = [([j], f"to {names[j]}") for j in listed]
    if not few and len(order) > _MOST_LINES:
        lines.append((list(order[_MOST_LINES:]), "all other moves"))
    for k, (targets, label) in enumerate(lines):
        colour, dash = COLOURS[k % 8], DASHES[k // 8]
        key.append((Line2D([], [], color=colour, ls=dash), label))
        if peaks[targets].any():
            for phase, style in {last: ":", first: dash}.items():
                ax.plot(model.ages, moves[:, phase, targets].sum(axis=1), c=colour, ls=style)
    if max(model.durations) > 1:
        key.append((Line2D([], [], color=GREY, ls=":"), "after the longest stay"))
    if len(order) and peaks.max() > 30 * peaks[order[-1]]:
        drawn = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines])
        least = max(drawn[drawn > 0].min(initial=1), peaks.max() * 1e-4)
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(least / 2, min(1.05, 2 * peaks.max()))
        log_ticks(ax.yaxis)
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlim(model.ages[0], model.ages[-1])
    title = f"From {model.states[state]}" + " (nobody leaves)" * (not len(order))
    dress(ax, title, "age", "probability in a step")
    return key


def transitions(model: Model) -> list[Panel]:
    moves = _by_state(require_model(model))
    if len(model.ages) > 1:
        draws = (partial(_moves_out, model, moves, k) for k in range(len(model.states)))
        return [Panel(draw, 3.0, 1.9) for draw in draws]
    names = model.states + model.absorbing
    found = pd.Series(
        {move_label(model.phases[i], names[j]): moves[0, i, j] for i, j in np.argwhere(moves[0])},
        dtype=float,
    )
    title = "Moves" if len(found) <= 30 else "The 30 likeliest moves"
    return [
        bars(
            found[found.rank(method="first", ascending=False) <= 30], title, "probability in a step"
        )
    ]


def _diagram(model: Model, labels: list[str], half: float, ax: Axes) -> Key:
    """States in a column, with moves down the list on the right and moves back on the left."""
    weight = np.maximum.reduceat(_by_state(model).mean(axis=0), space_of(model).entry, axis=0)
    shown, count = weight > 0, len(labels)
    if crowded := shown.sum() > _MOST_ARROWS:
        shown &= weight >= np.sort(weight, axis=1)[:, -3:-2]
    for k, label in enumerate(labels):
        fill = "#dcecf6" if k < len(model.states) else "#e4e4e4"
        shape = {"boxstyle": "square,pad=0", "fc": fill, "ec": GREY, "lw": 0.7}
        ax.add_patch(FancyBboxPatch((-half, k - 0.36), 2 * half, 0.72, **shape))  # type: ignore[arg-type]
        ax.text(0, k, label, ha="center", va="center", size="small", parse_math=False, usetex=False)
    turn, key, widest = np.linspace(0, np.pi, 40), {}, min(2.2, 16 / count)
    for i, j in np.argwhere(shown):
        side, far = np.sign(j - i), abs(j - i) / max(count - 1, 2)
        dies = j >= len(model.states)
        # Deaths take the left side too where no move back needs it.
        x_side = -1 if side < 0 or (dies and not np.tril(shown).any()) else 1
        # Longer moves leave and arrive further out, so that arcs nest and do not merge.
        begin, end = i + side * (0.28 - 0.22 * far), j - side * (0.28 - 0.26 * far)
        x = x_side * (half + 0.035 + (0.95 - half) * (0.15 + 0.8 * far) * np.sin(turn))
        y = (begin + end) / 2 - (end - begin) / 2 * np.cos(turn)
        strength = float(np.sqrt(weight[i, j] / weight.max()))
        colour = GREY if dies else COLOURS[int(side < 0)]
        ax.plot(np.r_[x_side * half, x], np.r_[y[0], y], c=colour, lw=0.35 + widest * strength)
        head = "<" if x_side > 0 else ">"
        ax.plot(x[-1], y[-1], marker=head, c=colour, ms=4 + 3.5 * strength, mew=0)
        kind = "end of life" if dies else "move back" if side < 0 else "move on"
        key[kind] = Line2D([], [], color=colour)
    ax.set(xlim=(-1, 1), ylim=(count - 0.5, -0.5))
    dress(ax, "The 3 likeliest moves from each state" if crowded else "States and moves")
    ax.set_axis_off()
    return [(key[kind], kind) for kind in ("move on", "move back", "end of life") if kind in key]


def states(model: Model) -> list[Panel]:
    labels = [wrapped(name, 20) for name in require_model(model).states + model.absorbing]
    lines = [label.split("\n") for label in labels]
    half = max(0.2, 0.06 + 0.021 * max(len(line) for each in lines for line in each))
    row = max(0.16 + 0.19 * max(map(len, lines)), min(0.65, 3.0 / len(labels)))
    return [Panel(partial(_diagram, model, labels, half), 3.5, row * len(labels))]


def _against_age(table: pd.DataFrame, statistic: str, unit: str, many: bool, ax: Axes) -> Key:
    starts = list(table.index.unique("state"))
    key: Key = []
    for k, name in enumerate(table.columns):
        for s, state in enumerate(starts):
            line = table[name].xs(state, level="state")
            ax.plot(line.index, line, color=COLOURS[k % 8], ls=DASHES[s % 4], lw=1.3)
        key.append((Line2D([], [], color=COLOURS[k % 8]), str(name)))
    if many:
        for s, state in enumerate(starts):
            key.append((Line2D([], [], color=INK, ls=DASHES[s % 4], lw=1), f"from {state}"))
    values = table.to_numpy()[np.isfinite(table.to_numpy())]
    if statistic == "cv" and len(values) and values.min() >= 0 and values.max() > 5:
        ax.set_yscale("log", nonpositive="mask")
        log_ticks(ax.yaxis)
    elif statistic == "skewness" and np.abs(values).max(initial=0) > 12:
        ax.set_yscale("symlog", linthresh=1)
    elif statistic != "skewness" and values.min(initial=0) >= 0:
        ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(FuncFormatter(plain))
    ax.margins(x=0)
    dress(ax, _TITLES[statistic], "starting age", _axis(statistic, unit))
    return key


def _axis(statistic: str, unit: str) -> str:
    ratios = {"cv": "SD / mean", "skewness": "skewness"}
    return ratios.get(statistic) or with_unit("SD" if statistic == "sd" else "mean", unit)


def by_age(
    moments: Moments,
    measures: checks.Names | None = None,
    states: checks.Names | None = None,
    units: Units = None,
) -> list[Panel]:
    model = require(moments, Moments, "analytic.moments")._model
    known = reward_units(model, moments._rewards, units)
    names = chosen_measures(moments.measures, measures, known)
    unit = known[names[0]] if len(by_unit(names, known)) == 1 else "mixed units"
    if states is None:
        few = len(model.ages) == 1 or (
            len(model.states) <= 3 and len(model.states) * len(names) <= 9
        )
        states = model.states if few else model.states[:1]
    starts = [
        model.states[space_of(model).index(state)] for state in checks.names("states", states)
    ]
    panels = []
    for statistic, title in _TITLES.items():
        table = getattr(moments, statistic)[names]
        table = table[table.index.isin(starts, level="state")]
        if len(model.ages) == 1:
            table = table.droplevel("age").rename(index=lambda state: f"from {state}")
            panels.append(dots(table, title, _axis(statistic, unit)))
        else:
            draw = partial(_against_age, table, statistic, unit, len(model.states) > 1)
            panels.append(Panel(draw, 3.0, 1.9))
    return panels


def chosen_measures(
    known: tuple[str, ...], measures: checks.Names | None, units: dict[str, str]
) -> list[str]:
    """Those asked for, or else the first few that have the unit of the first."""
    if measures is None or not (names := checks.names("measures", measures)):
        return by_unit(known, units)[0][:6]
    return [known[measure_index(known, name)] for name in names]
