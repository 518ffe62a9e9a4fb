"""Panels on spread: where a variance comes from, and what the data leave uncertain."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...analytic import Summary, Uncertainty
from ..units import Units, by_unit, known_units, squared, with_unit
from ..wording import SPREADS, spoken
from .canvas import (
    COLOURS,
    GREY,
    INK,
    Key,
    Panel,
    dress,
    name_rows,
    require,
    rows_panel,
)
from .plot_rows import bars, dots, few_ticks

_SPLITS = {
    "By trajectory": ("among_trajectories", "within_trajectories"),
    "By starting group": ("between_groups", "within_groups"),
}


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
    known = known_units(summary, units)
    pair = summary.measures[:2]
    if len(pair) == 2 and known[pair[0]] == known[pair[1]] != "":
        c = summary.covariance.to_numpy()[:2, :2]
        names = [f"Var({pair[0]})", f"Var({pair[1]})", "2 × covariance", "variance of the sum"]
        parts = pd.Series([c[0, 0], c[1, 1], 2 * c[0, 1], c.sum()], names)
        panels.append(bars(parts, "Parts of a sum", with_unit("variance", squared(known[pair[0]]))))
    return panels


def _intervals(rows: pd.DataFrame, unit: str, title: str, ax: Axes) -> Key:
    for k, (_, row) in enumerate(rows.iterrows()):
        ax.plot([row["lower"], row["upper"]], [k, k], color=COLOURS[0], lw=1.6, marker="|")
    ax.plot(rows["estimate"], range(len(rows)), "o", color=COLOURS[0], ms=4)
    ax.margins(x=0.1)
    few_ticks(ax)
    name_rows(ax, [spoken(name) for name in rows["statistic"]])
    dress(ax, title, unit or "value")
    return []


def uncertainty(result: Uncertainty, n: float, units: Units = None) -> list[Panel]:
    spreads = require(result, Uncertainty, "analytic.uncertainty").spreads(n).set_index("measure")
    known = known_units(result, units)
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
