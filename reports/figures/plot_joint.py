"""Panels of distributions: d(h,u), its margins, and the times of events."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...analytic import Distribution, Joint, LifeCourse
from ...microsim import Cohort
from ...model.support.errors import InputError, quoted
from ...model.support.types import Floats
from ..units import COUNT, Units, schedule_units, splits_life, stated, with_unit
from .bins import edges_for, tick_of
from .canvas import COLOURS, DASHES, GREY, INK, Key, Panel, dress, log_ticks, require
from .plot_rows import bars

_SHARES = (0.5, 0.9, 0.99)
_LEAST_EXPECTED = 5
# Without its darkest part, on which the contours would be lost.
_SHADES = ListedColormap(colormaps["YlGnBu"](np.linspace(0.02, 0.68, 200)))


@dataclass(frozen=True)
class _Plane:
    """The cells in which a joint distribution is shown."""

    names: tuple[str, ...]
    units: Mapping[str, str]
    edges: tuple[Floats, Floats]
    first_age: float | None  # Of the cohort, if h + u is the length of life.

    @classmethod
    def of(cls, joint: Joint, units: Units) -> "_Plane":
        schedule = joint._pass._schedule
        margins = [joint.margin(name) for name in joint.measures]
        ticks = [tick_of(each.values) or np.inf for each in margins]
        # If the sum lies on a coarser lattice than its parts, every other cell is empty.
        chequered = (tick_of(joint.total.values) or 0) > 1.5 * max(ticks)
        h, u = (edges_for(m.values, m.probabilities, chequered) for m in margins)
        ages = schedule.ages[schedule.start.any(axis=1)]
        whole = splits_life(schedule) and len(ages) == 1 and len(schedule.model.ages) > 1
        first_age = float(ages[0]) if whole else None
        return cls(joint.measures, schedule_units(schedule, units), (h, u), first_age)

    def mass(self, frame: pd.DataFrame) -> Floats:
        """The share `[u, h]` of people in each cell."""
        h, u, probability = frame.to_numpy().T
        return np.histogram2d(h, u, self.edges, weights=probability)[0].T

    def frame(self, ax: Axes, title: str, mesh: QuadMesh, scale: str) -> Axes:
        """Name the axes and add a colour bar, whose axes is returned."""
        dress(ax, title, *(with_unit(name, self.units[name]) for name in self.names))
        for axis, edges in zip((ax.xaxis, ax.yaxis), self.edges, strict=True):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=np.ptp(edges) > 1.5))
        ax.set(xlim=self.edges[0][[0, -1]], ylim=self.edges[1][[0, -1]])
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
        bar.set_label(scale, fontsize="small", usetex=False)
        bar.ax.tick_params(labelsize="small")
        bar.ax.spines["outline"].set_visible(False)
        return bar.ax


def _levels(mass: Floats, shares: tuple[float, ...]) -> Floats:
    """The density above which each share of people lies."""
    ordered = np.sort(mass[mass > 0])[::-1]
    return np.take(ordered, np.searchsorted(ordered.cumsum(), shares), mode="clip")


def _density(
    plane: _Plane, mass: Floats, exact: Floats, means: Floats, title: str, ax: Axes
) -> Key:
    top = exact.max()
    norm = LogNorm(100 * min(_levels(exact, (0.999,))[0], top / 100), 100 * top)
    shown = np.ma.masked_less(100 * mass, (norm.vmin or 0) / 3)
    mesh = ax.pcolormesh(*plane.edges, shown, norm=norm, cmap=_SHADES, rasterized=True)
    key: Key = []
    if min(mass.shape) > 3:
        centres = [(edges[1:] + edges[:-1]) / 2 for edges in plane.edges]
        for share, level, dash in zip(_SHARES, _levels(mass, _SHARES), DASHES, strict=False):
            ax.contour(*centres, mass, [level], colors=INK, linewidths=0.8, linestyles=dash)
            key.append((Line2D([], [], color=INK, lw=0.8, ls=dash), f"{share:.0%} of people"))
    if plane.first_age is not None:
        _ages_at_death(ax, plane, plane.first_age)
        key.append((Line2D([], [], color=GREY, lw=0.5), "equal age at death"))
    (point,) = ax.plot(*means[:, None], "o", color=COLOURS[1], mec="white", ms=7, clip_on=False)
    log_ticks(plane.frame(ax, title, mesh, "% of people in a cell").yaxis)
    return [*key, (point, "point of means")]


def _ages_at_death(ax: Axes, plane: _Plane, first_age: float) -> None:
    (left, right), (bottom, top) = (edges[[0, -1]] for edges in plane.edges)
    reach = first_age + left + bottom, first_age + max(right + bottom, top + left)
    for age in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(*reach):
        life = age - first_age
        ax.plot([left, life - bottom], [life - left, bottom], color=GREY, lw=0.5, alpha=0.7)
        u = min(top - 0.06 * (top - bottom), life - left - 0.07 * (right - left))
        if u > bottom + 0.08 * (top - bottom) and life - u < right - 0.05 * (right - left):
            halo = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}
            ax.text(
                life - u, u, f"{age:g}", size="small", c=GREY, ha="center", va="center", bbox=halo
            )


def _residuals(plane: _Plane, exact: Floats, found: Floats, n: int, ax: Axes) -> Key:
    error = np.sqrt((exact * (1 - exact)).clip(1e-300) / n)
    # A life where none can be is shown, however few were expected.
    shown = ((n * exact >= _LEAST_EXPECTED) & (exact < 1 - 1e-12)) | ((exact == 0) & (found > 0))
    z = np.ma.masked_array(((found - exact) / error).clip(-4, 4), ~shown)
    mesh = ax.pcolormesh(*plane.edges, z, vmin=-4, vmax=4, cmap="RdBu_r", rasterized=True)
    title = "Too few lives for residuals"
    if shown.any():
        title = f"Residuals: {np.mean(np.abs(z.compressed()) > 1.96):.1%} beyond ±1.96"
    plane.frame(ax, title, mesh, "simulated − exact, in standard errors")
    return []


def joint(result: Joint, units: Units = None) -> list[Panel]:
    plane = _Plane.of(require(result, Joint, "analytic.joint"), units)
    mass, means = plane.mass(result.to_frame()), np.asarray(result.mean)
    return [Panel(partial(_density, plane, mass, mass, means, "Joint distribution"), 3.6, 2.9)]


def agreement(result: Joint, cohort: Cohort, units: Units = None) -> list[Panel]:
    plane = _Plane.of(require(result, Joint, "analytic.joint"), units)
    if not set(result.measures) <= set(require(cohort, Cohort, "microsim.simulate").measures):
        raise InputError(
            f"The joint distribution is of {quoted(result.measures)}, and the cohort has "
            f"{quoted(cohort.measures)}. Simulate the same measures."
        )
    exact, found = plane.mass(result.to_frame()), plane.mass(cohort.joint(result.measures))
    if not found.any():
        raise InputError("No simulated life is near the exact ones. Give both the same model.")
    means = (
        np.asarray(result.mean),
        np.asarray(cohort.mean[list(result.measures)]),
    )
    draws = (
        partial(_density, plane, exact, exact, means[0], "Exact"),
        partial(_density, plane, found, exact, means[1], f"{cohort.n:,} simulated lives"),
        partial(_residuals, plane, exact, found, cohort.n),
    )
    return [Panel(draw, 2.5, 2.4) for draw in draws]


def _histogram(result: Distribution, unit: str, ax: Axes) -> Key:
    edges = edges_for(result.values, result.probabilities)
    mass = 100 * np.histogram(result.values, edges, weights=result.probabilities)[0]
    ax.stairs(mass, edges, fill=True, color=COLOURS[5])
    low, median, high = (result.quantile(q) for q in (0.1, 0.5, 0.9))
    band = ax.axvspan(low, high, color="#eeeeee", zorder=0, lw=0)
    mean = ax.axvline(result.mean, color=COLOURS[1], lw=1.4)
    middle = ax.axvline(median, color=INK, lw=1, ls="--")
    tallest, second = int(mass.argmax()), np.sort(mass)[-2:][0]
    if len(mass) > 5 and mass[tallest] > 8 * second > 0:
        ax.set_ylim(0, 1.35 * second)
        right = tallest > len(mass) / 2
        said = f"tallest bar cut off:\n{mass[tallest]:.4g}% of people"
        place = {"ha": "left" if right else "right", "va": "top", "transform": ax.transAxes}
        ax.text(0.02 if right else 0.98, 0.98, said, size="small", usetex=False, **place)  # type: ignore[arg-type]
    room = 3 if np.abs(edges).max() >= 1e4 else 5  # Long labels, as of costs, would touch.
    ax.xaxis.set_major_locator(MaxNLocator(room, steps=[1, 2, 5, 10], integer=unit == COUNT))
    width = f"{float(f'{edges[1] - edges[0]:.3g}'):,g}"
    dress(ax, result.measure, unit or "value", f"% of people per bin of {width}")
    return [(mean, "mean"), (middle, "median"), (band, "middle 80%")]


def distribution(result: Distribution, units: Units = None) -> list[Panel]:
    if not len(require(result, Distribution, "analytic.distribution").values):
        raise InputError(f"Nobody has a {result.measure}, so there is no distribution to draw.")
    return [Panel(partial(_histogram, result, stated(units).get(result.measure, "")), 2.8, 1.9)]


def margins(result: Joint, units: Units = None) -> list[Panel]:
    known = schedule_units(require(result, Joint, "analytic.joint")._pass._schedule, units)
    h, u = result.measures
    known[result.total.measure] = known[h] if known[h] == known[u] else ""
    parts = result.margin(h), result.margin(u), result.total
    return [panel for part in parts for panel in distribution(part, known)]


def _events(result: LifeCourse, unit: str, ax: Axes) -> Key:
    events = result.first_entry, result.last_exit, result.death
    end = result.death.quantile(0.9995)
    key: Key = []
    for event, colour, width in zip(
        events, (COLOURS[0], COLOURS[4], INK), (2, 1.5, 0.8), strict=True
    ):
        if len(event.values):
            reached = np.cumsum(event.probabilities)
            x, y = np.r_[0, event.values, event.values[-1] + end], np.r_[0, reached, reached[-1]]
            (line,) = ax.step(x, y, where="post", color=colour, lw=width)
            key.append((line, event.measure))
    if "end of follow-up" in result.causes:
        key[-1] = key[-1][0], "death or end of follow-up"
    ax.set(xlim=(0, end * 1.02 or 1), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    title = f"Events (lifetime risk {100 * result.risk:.3g}%)"
    dress(ax, title, with_unit("time since the start", unit), "share of those who ever do")
    return key


def _prevalence(result: LifeCourse, ax: Axes) -> Key:
    frame = result.prevalence
    wide = frame.pivot(index="age", columns="state", values="prevalence")[frame["state"].unique()]
    alive = frame.groupby("age")["survivors"].sum()
    wide = wide[alive >= min(1e-4, alive.max())]
    if wide.shape[1] > len(COLOURS):
        inside = wide.columns.isin(result.states)
        sums = wide.loc[:, ~inside].sum(axis=1), wide.loc[:, inside].sum(axis=1)
        wide = pd.concat(sums, axis=1, keys=["other states", "the chosen states"])
    if len(wide) == 1:
        wide = pd.concat([wide, wide.set_axis(wide.index + 1)])
    ax.stackplot(wide.index, wide.to_numpy().T, colors=COLOURS, lw=0.4, edgecolor="white")
    ax.set(xlim=wide.index[[0, -1]], ylim=(0, 1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    dress(ax, "Prevalence", "age", "share of survivors")
    return [(Patch(color=c), str(name)) for name, c in zip(wide.columns, COLOURS, strict=False)]


def life_course(result: LifeCourse, unit: str = "years") -> list[Panel]:
    causes = require(result, LifeCourse, "analytic.life_course").causes
    panels = [Panel(partial(_events, result, unit)), Panel(partial(_prevalence, result))]
    if len(causes) > 1:
        panels.append(bars(100 * causes, "How lives end", "% of people"))
    return panels
