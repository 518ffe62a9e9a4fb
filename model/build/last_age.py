"""What to tell the user when a table ends while many are still alive."""

import numpy as np

from ..chain import NEGLIGIBLE, OPEN_GROUP, Model
from ..reshaping.endings import warn_of_ending
from ..support.types import Floats

# Tx needs a radix and mx an open last row, but ex serves in every table.
ADD_EX = "Add ex, the life expectancy, for the last age, or add the older ages."


def survivors(model: Model) -> Floats:
    """The shares `[age, phase]` of a cohort that starts in the first state at the first age."""
    living = len(model.phases)
    alive = np.zeros(model.P.shape[:2])
    alive[0, 0] = 1
    for at, row in enumerate(model.P[:-1]):
        alive[at + 1] = alive[at] @ row[:, :living]
    return alive


def warn_of_early_end(model: Model, left: float | None, advice: str) -> None:
    """Warn if more than a few reach the last age, to live only `left`, or else its ax."""
    reached = survivors(model)[-1].sum()
    if reached > NEGLIGIBLE and len(model.ages) > 1:
        warn_of_ending(
            f"{_percent(reached)} of the cohort reach the life table's last age, "
            f"{model.ages[-1]:g}, and it does not say how long they live. Their life expectancy is "
            f"taken as {left or model.ax[-1]:.3g}, so the means are probably too low. {advice} If "
            "all are meant to die there, set last_age='close' (--last-age close).",
            "close" if len(model.ages) > 2 else None,
            bool(model.steps.max() > 1),
        )


def with_open_interval(model: Model, chosen: bool, caveat: str = "") -> Model:
    """`model` with a note if many reach its open last age, and a warning if that widens the SD.

    Args:
        chosen: Whether the user asked for an open last age, and so needs no warning.
        caveat: A sentence to add.
    """
    if model.last_age != "open" or len(model.ages) == 1:
        return model
    alive, living = survivors(model), len(model.phases)
    reached = alive[-1].sum()
    before, last = model.P[-2:, :, :living].sum(axis=2) ** (1 / model.steps[-2:, None])
    if reached < 0.05 or np.allclose(before, last, rtol=1e-3):  # Few, or mortality is constant.
        return model
    note = (
        f"{_percent(reached)} of the cohort {OPEN_GROUP} {model.ages[-1]:g}+, where "
        "the risk of dying is held constant. Real risks go on rising, so the SD and skewness of "
        f"longevity come out too high, the more so from later starting ages. "
        f"model.extrapolate() (--extrapolate 120) lets them rise.{caveat}"
    )
    # Under Gompertz mortality, life after 80 or 85 has about half the variance of a constant risk.
    if not chosen and _variance_in_open_interval(model, alive) / 2 > 0.04:
        warn_of_ending(
            f"The spread of longevity is overstated, because {_percent(reached)} of the cohort "
            f"{OPEN_GROUP} {model.ages[-1]:g}+.{caveat} Use a table that goes on to an older age, "
            "or accept this one with last_age='open' (--last-age open).",
            "open" if len(model.ages) > 2 else None,
            bool(model.steps.max() > 1),
        )
    return model.replace(notes=(*model.notes, note))


def _variance_in_open_interval(model: Model, alive: Floats) -> float:
    """The share of the variance of the age at death that arises within the open interval."""
    living, width = len(model.phases), model.steps[-1]
    reached = alive.sum(axis=1)
    leaving = np.eye(living) - model.P[-1, :, :living]
    first = np.linalg.solve(leaving, np.ones(living))
    second = 2 * np.linalg.solve(leaving, first) - first
    mix = alive[-1] / reached[-1]
    within = reached[-1] * width**2 * (mix @ second - (mix @ first) ** 2)
    ages = model.ages + model.ax
    ages[-1] += width * (mix @ first - 1)
    deaths = reached - np.append(reached[1:], 0)
    between = deaths @ (ages - deaths @ ages) ** 2
    return float(within / (within + between)) if within > 0 else 0.0


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"
