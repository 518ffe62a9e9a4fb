"""Panels that compare: components, methods, populations, causes of a difference, and errors."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from ...analytic import Decomposition, Sensitivity, Summary, Uncertainty
from ...compare import Convergence, Methods
from ...model.support import checks
from ...model.support.errors import InputError
from ..units import Units, by_unit, schedule_units, squared, stated, with_unit
from .canvas import (
    COLOURS,
    DASHES,
    GREY,
    INK,
    Key,
    Panel,
    dress,
    log_ticks,
    name_rows,
    plain,
    require,
    rows_panel,
)
from .plot_model import chosen_measures, move_label
from .plot_rows import bars, dots, few_ticks

_MOST_BARS, _MOST_LINES = 10, 5
_SPLITS = {
    "By trajectory": ("among_trajectories", "within_trajectories"),
    "By starting group": ("between_groups", "within_groups"),
}
SPREADS = {
    "sd_among_people": "SD among people",
    "parameter_se": "parameter SE",
    "monte_carlo_se": "Monte Carlo SE",
}


def spoken(statistic: str) -> str:
    """A statistic's name in a sentence."""
    return statistic.upper() if statistic in ("sd", "cv") else statistic


def _shares(table: pd.DataFrame, title: str, ax: Axes) -> Key:
    total = table.sum(axis=1, skipna=False)
    shares, left = table.div(total.where(total > 0), axis=0).fillna(0), np.zeros(len(table))
    key: Key = []
    for name, colour, ink in zip(shares, (COLOURS[0], COLOURS[4]), ("white", INK), strict=True):
        drawn = ax.barh(range(len(shares)), shares[name], 0.66, left, color=colour)
        labels = [f"{share:.1%}" if share > 0.25 else "" for share in shares[name]]
        ax.bar_label(drawn, labels, label_type="center", size="small", color=ink, usetex=False)
        key.append((drawn[0], str(name).replace("_", " ")))
        left = left + shares[name].to_numpy()
    for row in np.flatnonzero(left == 0):
        ax.text(0.03, float(row), "no variance to split", va="center", c=GREY, size="small")
    ax.set(xlim=(0, 1), xticks=[0, 0.5, 1])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    name_rows(ax, list(table.index))
    dress(ax, title, "share of the variance")
    return key


def variance_components(summary: Summary, units: Units = None) -> list[Panel]:
    table = require(summary, Summary, "analytic.summary").variance_components
    panels = [
        rows_panel(partial(_shares, table[list(columns)], title), summary.measures)
        for title, columns in _SPLITS.items()
    ]
    known = schedule_units(summary._solution.schedule, units)
    pair = summary.measures[:2]
    if len(pair) == 2 and known[pair[0]] == known[pair[1]] != "":
        c = summary.covariance.to_numpy()[:2, :2]
        names = [f"Var({pair[0]})", f"Var({pair[1]})", "2 × covariance", "variance of the sum"]
        parts = pd.Series([c[0, 0], c[1, 1], 2 * c[0, 1], c.sum()], names)
        panels.append(bars(parts, "Parts of a sum", with_unit("variance", squared(known[pair[0]]))))
    return panels


def _errors(result: Convergence, name: str, unit: str, ax: Axes) -> Key:
    frame = result.to_frame()
    rows = frame[frame["measure"] == name]
    label = with_unit(f"error in the {result.statistic}", unit)
    if not (rows["standard_error"] > 0).all():
        dress(ax, f"{name}: no error to measure", "simulated lives", label)
        return []
    band = ax.fill_between(rows["n"], rows["band_low"], rows["band_high"], fc="#c9e3f3", lw=0)
    (line,) = ax.plot(rows["n"], rows["standard_error"], color=COLOURS[0], lw=1)
    (found,) = ax.plot(rows["n"], rows["rmse"].where(rows["rmse"] > 0), "o", c=COLOURS[1], ms=5)
    ax.set(xscale="log", yscale="log")
    ax.margins(x=0.1)
    log_ticks(ax.xaxis, 6)
    log_ticks(ax.yaxis)
    slope = float(result.slopes["slope"][name])
    title = name if np.isnan(slope) else f"{name}: slope {plain(round(slope, 2))}"
    dress(ax, title, "simulated lives", label)
    return [(found, "RMS error"), (line, "exact standard error"), (band, "95% band")]


def convergence(result: Convergence, units: Units = None) -> list[Panel]:
    names = require(result, Convergence, "compare.convergence").slopes.index
    known = {k: u if result.statistic == "mean" else squared(u) for k, u in stated(units).items()}
    return [Panel(partial(_errors, result, k, known.get(k, "")), 3.0, 1.9) for k in names]


def _mean_and_sd(mean: pd.DataFrame, sd: pd.DataFrame, unit: str) -> list[Panel]:
    return [
        dots(mean, "Mean", with_unit("mean", unit)),
        dots(sd, "Standard deviation", with_unit("SD", unit)),
    ]


def methods(result: Methods, units: Units = None) -> list[Panel]:
    frame = require(result, Methods, "compare.methods").to_frame()
    mean, sd = (
        frame.pivot(index="method", columns="measure", values=name).loc[
            frame["method"].unique(), list(result.measures)
        ]
        for name in ("mean", "sd")
    )
    return _mean_and_sd(mean, sd, stated(units).get(result.measures[0], "years"))


def populations(
    summaries: Mapping[str, Summary], measures: checks.Names | None = None, units: Units = None
) -> list[Panel]:
    if not isinstance(summaries, Mapping) or not summaries:
        raise InputError("Give populations as a mapping from labels to analytic.summary results.")
    first, *others = (require(each, Summary, "analytic.summary") for each in summaries.values())
    known = schedule_units(first._solution.schedule, units)
    common = tuple(k for k in first.measures if all(k in each.measures for each in others))
    if not common:
        raise InputError("The populations have no measure in common. Give them the same names.")
    names = chosen_measures(common, measures, known)
    mean, sd = (
        pd.DataFrame({label: getattr(each, name)[names] for label, each in summaries.items()}).T
        for name in ("mean", "sd")
    )
    unit = known[names[0]] if len(by_unit(names, known)) == 1 else "mixed units"
    return _mean_and_sd(mean, sd, unit)


def _largest(totals: "pd.Series[float]", most: int) -> "pd.Series[float]":
    return totals.iloc[np.argsort(-totals.abs().to_numpy(), kind="stable")[:most]]


def _over_age(table: pd.DataFrame, label: str, ax: Axes) -> Key:
    key: Key = []
    ax.axhline(0, color=GREY, lw=0.6)
    for k, name in enumerate(table.columns):
        (line,) = ax.plot(table.index, table[name], color=COLOURS[k], ls=DASHES[k % 4], lw=1.4)
        key.append((line, str(name)))
    ax.yaxis.set_major_formatter(FuncFormatter(plain))
    ax.margins(x=0)
    dress(ax, "By age", "age", label)
    return key


def _by_age(rows: pd.DataFrame, value: str, label: str) -> list[Panel]:
    """The largest few of `rows`, which have the columns age, item and `value`, against age."""
    table = rows.groupby(["age", "item"])[value].sum().unstack(fill_value=0)
    if len(table) < 2:
        return []
    return [Panel(partial(_over_age, table[_largest(table.abs().sum(), _MOST_LINES).index], label))]


def move_elasticities(result: Sensitivity) -> pd.DataFrame:
    """The rows of the moves that can happen and are not the compensating one, named in `item`."""
    frame = result._frame
    rows = frame[(frame["parameter"] == "transition") & (frame["value"] > 0)]
    rows = rows[rows["derivative"] != 0]
    return rows.assign(item=rows["from"] + move_label("", "") + rows["to"])


def sensitivity(result: Sensitivity, measure: str | None, statistic: str) -> list[Panel]:
    blocks = require(result, Sensitivity, "analytic.sensitivity")._blocks
    checks.choice("statistic", statistic, list({s: 0 for b in blocks for s in b.statistics}))
    labels = [block.label for block in blocks if statistic in block.statistics]
    measure = labels[0] if measure is None else checks.choice("measure", measure, labels)
    rows = move_elasticities(result)
    rows = rows[(rows["measure"] == measure) & (rows["statistic"] == statistic)].dropna()
    if rows.empty:
        raise InputError(
            f"The {spoken(statistic)} of {measure!r} has no elasticity to any move: it is zero, "
            "undefined or fixed. Choose another measure or statistic."
        )
    totals = _largest(rows.groupby("item")["elasticity"].sum(), _MOST_BARS)
    return [
        bars(totals, f"The {spoken(statistic)} of {measure}", "elasticity, all ages"),
        *_by_age(rows, "elasticity", "elasticity at each age"),
    ]


def contributions(result: Decomposition) -> pd.DataFrame:
    """The contributions, each named in `item` for its move or else for its component."""
    frame = result.to_frame()
    others = {"start": "starting mix", "health": "prevalence", "reward": "values"}
    named = frame["component"].map(others | {"mortality": "time lived by the dying"})
    moves = frame["from"] + move_label("", "") + frame["to"]
    return frame.assign(item=moves.where(frame["from"] != "", named))


def decomposition(result: Decomposition, units: Units = None) -> list[Panel]:
    rows = contributions(require(result, Decomposition, "analytic.decompose"))
    unit = stated(units).get(result.measure, "")
    unit = {"mean": unit, "sd": unit, "variance": squared(unit)}.get(result.statistic, "")
    totals = rows.groupby("item")["contribution"].sum()
    totals = totals.where(totals.abs() > 1e-12 * max(abs(result.a), abs(result.b)), 0)
    shown = _largest(totals, _MOST_BARS)
    if len(totals) > len(shown):
        shown["all else"] = totals.drop(shown.index).sum()
    shown["whole difference"] = result.difference
    label = with_unit("contribution", unit)
    return [
        bars(shown, f"The {spoken(result.statistic)} of {result.measure}", label),
        *_by_age(rows[rows["component"] != "start"], "contribution", label),
    ]


def _intervals(rows: pd.DataFrame, unit: str, title: str, ax: Axes) -> Key:
    for k, (_, row) in enumerate(rows.iterrows()):
        ax.plot([row["lower"], row["upper"]], [k, k], color=COLOURS[0], lw=1.6, marker="|")
    ax.plot(rows["estimate"], range(len(rows)), "o", color=COLOURS[0], ms=4)
    ax.margins(x=0.1)
    few_ticks(ax)
    name_rows(ax, [spoken(name) for name in rows["statistic"]])
    dress(ax, title, unit or "value")
    return []


def uncertainty(result: Uncertainty, n: int, units: Units = None) -> list[Panel]:
    spreads = require(result, Uncertainty, "analytic.uncertainty").spreads(n).set_index("measure")
    known = stated(units)
    names = by_unit(list(spreads.index), known)[0][:6]
    frame, unit = result.to_frame(), known.get(names[0], "")
    frame = frame[frame["measure"].isin(names) & frame["statistic"].isin(["mean", "sd"])]
    labels = [
        f"{spoken(s)} of {m}" for s, m in zip(frame["statistic"], frame["measure"], strict=True)
    ]
    title = f"Estimates and {result.level * 100:g}% intervals"
    table = spreads[list(SPREADS)].rename(columns=SPREADS)
    table.index = pd.Index([with_unit(k, known.get(k)) for k in table.index])
    return [
        rows_panel(partial(_intervals, frame.assign(statistic=labels), unit, title), labels),
        dots(table, "Three kinds of spread", "size, on a log scale", log=True),
    ]
