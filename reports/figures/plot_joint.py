"""Panels of the joint distribution d(h,u), exact and simulated."""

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
from matplotlib.ticker import MaxNLocator

from ...analytic import Joint
from ...microsim import Cohort
from ...model.support.errors import InputError, quoted
from ...model.support.types import Floats
from ..units import Units, known_units, with_unit
from .bins import binned, edges_for, tick_of
from .canvas import COLOURS, DASHES, GREY, INK, Key, Panel, dress, log_ticks, require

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
    grids: tuple[float, ...]  # The cells of each measure's density; 0 if it has none.
    apart: tuple[bool, ...]  # Whether a strip below 0 holds those who have exactly 0.

    @classmethod
    def of(cls, joint: Joint, units: Units) -> "_Plane":
        margins = [joint.margin(name) for name in joint.measures]
        ticks = [tick_of(each.values) or np.inf for each in margins]
        # If the sum takes more widely spaced values than its parts, every other cell is empty.
        grids = tuple(each.grid for each in margins)
        chequered = not any(grids) and (tick_of(joint.total.values) or 0) > 1.5 * max(ticks)
        edges = [edges_for(m.values, m.probabilities, chequered, m.grid) for m in margins]
        apart = tuple(m.grid > 0 and m.values[0] == 0 and len(m.values) > 1 for m in margins)
        for m in np.flatnonzero(apart):
            own = np.union1d(0, edges[m])
            edges[m] = np.append(-own[-1] / 25, own)
        first_age = (
            joint.start_ages[0] if joint.splits_life and len(joint.start_ages) == 1 else None
        )
        return cls(
            joint.measures, known_units(joint, units), (edges[0], edges[1]), first_age, grids, apart
        )

    def mass(self, frame: pd.DataFrame, exact: bool = True) -> Floats:
        """The share `[u, h]` of people in each cell."""
        table = frame.to_numpy(copy=True).T
        for m in np.flatnonzero(self.apart):
            table[m, table[m] == 0] = self.edges[m][0] / 2
        grids = [grid * exact for grid in self.grids]
        return binned(table[:2], table[2], self.edges, grids).T

    def dense(self, mass: Floats) -> tuple[list[Floats], Floats]:
        """The centres and masses of the cells outside the strips."""
        h, u = map(int, self.apart)
        edges = self.edges[0][h:], self.edges[1][u:]
        return [(each[1:] + each[:-1]) / 2 for each in edges], mass[u:, h:]

    def frame(self, ax: Axes, title: str, mesh: QuadMesh, scale: str) -> Axes:
        """Name the axes and add a colour bar, whose axes is returned."""
        dress(ax, title, *(with_unit(name, self.units[name]) for name in self.names))
        for axis, edges in zip((ax.xaxis, ax.yaxis), self.edges, strict=True):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=np.ptp(edges) > 1.5))
        ax.set(xlim=self.edges[0][[0, -1]], ylim=self.edges[1][[0, -1]])
        for apart, line in zip(self.apart, (ax.axvline, ax.axhline), strict=True):
            if apart:
                line(0, color="white", lw=1.5)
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
    centres, dense = plane.dense(mass)
    top = exact.max()
    norm = LogNorm(100 * min(_levels(exact, (0.999,))[0], top / 100), 100 * top)
    shown = np.ma.masked_less(100 * mass, (norm.vmin or 0) / 3)
    mesh = ax.pcolormesh(*plane.edges, shown, norm=norm, cmap=_SHADES, rasterized=True)
    key: Key = []
    if min(dense.shape) > 3 and dense.any():
        whom, people = ("the rest", dense.sum()) if any(plane.apart) else ("people", 1)
        levels = _levels(dense, tuple(people * share for share in _SHARES))
        for share, level, dash in zip(_SHARES, levels, DASHES, strict=False):
            ax.contour(*centres, dense, [level], colors=INK, linewidths=0.8, linestyles=dash)
            key.append((Line2D([], [], color=INK, lw=0.8, ls=dash), f"{share:.0%} of {whom}"))
    strips = exact[:, 0].sum(), exact[0].sum()
    for name, apart, share in zip(plane.names, plane.apart, strips, strict=True):
        if apart:
            key.append(
                (Patch(color=_SHADES(0.8)), f"strip below 0: no {name} ({100 * share:.2g}%)")
            )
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
    exact, found = plane.mass(result.to_frame()), plane.mass(cohort.joint(result.measures), False)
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
