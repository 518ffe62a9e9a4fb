"""A life table in continuous time: a constant death rate in each of its age intervals."""

from collections.abc import Mapping

import numpy as np

from ..chain import Model, applied
from ..continuous import ContinuousModel, Pieces
from ..support.types import Floats


def with_constant_hazards(stepped: Model, table: Mapping[str, Floats], chosen: bool) -> Model:
    """The life table `stepped`, which was made from the columns `table`, in continuous time.

    Args:
        chosen: Whether the user gave the rule for the last age.
    """
    deaths, width = stepped.P[:, 0, 1:], stepped.steps
    q = deaths.sum(axis=1).clip(max=1)
    all_die = stepped.P[:, 0, 0] == 0
    # Deaths over person-years: mx where the table gave that, and 1 / ex in an open interval.
    years = width * (1 - q) + stepped.ax * q
    central = q / np.where(years > 0, years, width / 2)
    from_mx = table.keys() & {"qx", "lx", "mx"} == {"mx"}
    is_central = all_die | from_mx
    is_central[-1] |= "qx" not in table or abs(table["qx"][-1] - q[-1]) > 1e-12
    rate = np.where(is_central, central, -np.log1p(-np.where(all_die, 0, q)) / width)
    rates = np.zeros(stepped.P.shape)
    rates[:, 0, 1:] = deaths * (rate / np.where(q > 0, q, 1))[:, None]
    last_age = "open" if all_die[-1] and not chosen else stepped.last_age

    kept = "is the table's mx" if from_mx else "keeps the table's survivors"
    said = [f"In continuous time the death rate is constant within each age interval and {kept}."]
    if all_die[:-1].any() or (all_die[-1] and stepped.last_age != "open"):
        at = all_die.argmax()
        said.append(
            f"No rate lets all die within the interval from age {stepped.ages[at]:g}, so it has "
            f"the rate {rate[at]:.3g}: one over the time that they live in it."
        )
    said.append(_difference(stepped, rate, last_age == "open"))
    return ContinuousModel(
        Pieces(stepped.ages, rates), ages=stepped.ages, step=width[-1], states=stepped.states,
        absorbing=stepped.absorbing, last_age=last_age, notes=(*stepped.notes, " ".join(said)),
    )  # fmt: skip


def _difference(stepped: Model, rate: Floats, is_open: bool) -> str:
    """How far these rates take the life expectancies from the table's own."""
    width, survives = stepped.steps, applied(stepped)[:, 0, 0]
    years = width * survives + stepped.ax * (1 - survives)
    own = _expectancies(survives, years, stepped.last_age == "open")
    years = np.divide(-np.expm1(-rate * width), rate, out=width.copy(), where=rate > 0)
    found = _expectancies(np.exp(-rate * width), years, is_open)
    gap = found - own
    at = np.abs(gap).argmax()
    return (
        f"The rate says when people die, so ax is not used: the life expectancy at age "
        f"{stepped.ages[0]:g} is {found[0]:.3f}, where the table in steps has {own[0]:.3f}."
        + (f" They differ most at age {stepped.ages[at]:g}, by {gap[at]:+.2g}." if at else "")
    )


def _expectancies(survives: Floats, years: Floats, is_open: bool) -> Floats:
    left = years.copy()
    left[-1] /= 1 - survives[-1] if is_open else 1
    for at in range(len(left) - 2, -1, -1):
        left[at] += survives[at] * left[at + 1]
    return left
