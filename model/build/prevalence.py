"""Multistate models from a life table and prevalences."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..ages import AgeValues, Timeline, reach
from ..chain import OF_PREVALENCE, Model, require_model, require_steps
from ..rewards.arguments import named_levels
from ..rewards.time_terms import level_shares
from ..support import frames
from ..support.errors import InputError, unknown
from ..support.types import Floats
from .last_age import survivors
from .life_table import profiles_by_name


def from_prevalence(
    life_table: Model,
    shares: Mapping[str, AgeValues] | frames.Frame,
    *,
    survival: Mapping[str, AgeValues] | None = None,
) -> Model:
    """The multistate form of prevalence (Caswell and van Daalen 2021, appendix D).

    Survivors of each step are spread over the levels of health by the next age's `shares`, and the
    default start is the prevalence at the starting age.

    Args:
        life_table: A model with one living state.
        shares: The prevalence of each level of health, by age. The levels sum to 1.
        survival: For some levels, the probability of surviving each step, if it is not that of the
            life table.

    Returns:
        A model whose living states are the levels.

    Raises:
        InputError: If the life table has several living states or is in continuous time, or the
            shares are not named, do not cover its ages or do not sum to 1.

    Examples:
        >>> import mcwr
        >>> table = mcwr.from_life_table([80, 81], qx=[0.1, 1], last_age="close")
        >>> model = mcwr.from_prevalence(table, {"free": [0.8, 0.7], "disabled": [0.2, 0.3]})
        >>> model.P[0, 0].round(2).tolist()
        [0.63, 0.27, 0.1]
    """
    if len(require_model(life_table).phases) != 1:
        raise InputError("life_table must have one living state. Make it with from_life_table.")
    require_steps(life_table, "A prevalence draws health afresh at each step, so it")
    levels = named_levels(frames.as_keyed(shares))
    if "" in levels:
        raise InputError("Name the levels, as in {'healthy': 1 - p, 'disabled': p}.")
    own = profiles_by_name("survival", survival, "{'disabled': 0.9}", "The survival of")
    timeline = Timeline.of(life_table, reach([*levels.values(), *own.values()]))
    prevalence = level_shares(timeline, levels, rest=False)
    rows = life_table.P[np.minimum(np.arange(len(timeline.ages)), len(life_table.ages) - 1), 0]
    survives = np.repeat(rows[:, :1], len(levels), axis=1)
    for name, values in own.items():
        if name not in levels:
            raise unknown("level", name, levels)
        # The survival of a wide step is not that of its parts.
        survives[:, list(levels).index(name)] = replace(timeline, carries_over=False).lay(
            f"The survival of {name!r}", values, 0, 1
        )
    causes = np.where(rows[:, 1:].any(axis=1, keepdims=True), rows[:, 1:], 1.0)
    causes /= causes.sum(axis=1, keepdims=True)
    following = np.concatenate([prevalence[1:], prevalence[-1:]])
    P = np.concatenate(
        [survives[:, :, None] * following[:, None], (1 - survives)[:, :, None] * causes[:, None]],
        axis=2,
    )
    notes = (*life_table.notes, _MEMORYLESS, *_wide_steps(life_table, list(levels), prevalence))
    return life_table.replace(
        P=P, ages=timeline.ages, ax=timeline.ax, states=list(levels), durations=None,
        prevalence=prevalence, notes=notes,
    )  # fmt: skip


def _wide_steps(life_table: Model, levels: list[str], prevalence: Floats) -> list[str]:
    """A note on how far wide steps take the means from Sullivan's."""
    steps = life_table.steps[:-1]
    change = np.diff(prevalence[: len(life_table.ages)], axis=0)
    gains = (survivors(life_table)[1:, 0] * steps / 2) @ change
    if steps.max(initial=0) <= 1 + 1e-9 or gains.max() < 1e-9:
        return []
    return [
        f"Steps are up to {steps.max():g} long, and survivors take the next age's prevalence half "
        f"way through each. Under mid timing that adds about {gains.max():.2g} to the time in "
        f"{levels[gains.argmax()]!r} from age {life_table.ages[0]:g}, compared with Sullivan's "
        "method, which rewards.prevalence follows. To reduce it, refine the life table first, with "
        "model.refine(1) (--refine 1)."
    ]


_MEMORYLESS = (
    f"{OF_PREVALENCE}: health is drawn afresh at each step, so variances depend "
    "on the step length and are far too small for lasting conditions."
)
