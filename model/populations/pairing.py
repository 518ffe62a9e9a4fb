"""Scenarios that one person can live side by side, checked once for both engines."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.problem import Member, Problem
from ..arrays.schedule import Schedule
from ..chain import Model, require_steps
from ..result import Conventions
from ..support.errors import InputError
from ..support.types import Floats
from .frailty import Frail
from .mixture import Mixture, labelled_notes

COUPLING_NOTE = (
    "A person's lives share one uniform number a step. Mean differences do not depend on that, but "
    "how gains are spread among people depends on the coupling, which no data identify."
)


class Arm(NamedTuple):
    """One scenario's chains and their shares, in the order in which a uniform number picks one."""

    schedules: tuple[Schedule, ...]
    shares: Floats


def starting_shares(schedule: Schedule) -> Floats:
    """The cohort's shares `[age of the model, phase]`."""
    shares = np.zeros(schedule.model.P.shape[:2])
    np.add.at(shares, schedule.source, schedule.start)
    return shares


def arms_of(problems: Mapping[str, Problem]) -> list[Arm]:
    """The scenarios with their populations in the baseline's order, if they can be paired."""
    order: dict[str, int] = {}
    arms = []
    for name, problem in problems.items():
        require_steps(problem.model, "Pairing lives")
        if _has_frailty(problem.model):
            raise InputError(
                f"The scenario {name!r} has a frailty, and such lives cannot be paired. Compare "
                "the exact values, or give a few levels of risk as a mcwr.mixture."
            )
        for member in problem.members:
            order.setdefault(member.label, len(order))
        chains: list[Member] = sorted(problem.chains, key=lambda chain: order[chain.label])
        shares = np.array([chain.share for chain in chains])
        arms.append(Arm(tuple(chain.problem.stepped for chain in chains), shares))
    for name, arm in zip(problems, arms, strict=True):
        if not _start_together(arms[0], arm):
            raise InputError(
                f"People start at other ages in the scenario {name!r} than in the baseline, so "
                "their lives cannot be paired. Give all scenarios one start_age, or the same "
                "shares by age."
            )
    return arms


def paired_conventions(problems: Mapping[str, Problem], seed: int) -> Conventions:
    """The conventions of all scenarios, and the note on the coupling."""
    each = {name: problem.conventions(seed) for name, problem in problems.items()}
    base = next(iter(each.values()))
    timing = ", ".join(sorted({t for found in each.values() for t in found.timing.split(", ")}))
    start = " or ".join(dict.fromkeys(str(found.start) for found in each.values()))
    notes = labelled_notes({name: found.notes for name, found in each.items()})
    return Conventions(timing, base.last_age, start, seed, (*notes, COUPLING_NOTE), base.units)


def _has_frailty(model: Model) -> bool:
    if not isinstance(model, Mixture):
        return False
    return isinstance(model, Frail) or any(map(_has_frailty, model.populations.values()))


def _start_together(a: Arm, b: Arm) -> bool:
    """Whether everybody has one starting age, whichever populations they are in."""

    def close(x: Sequence[Floats] | Floats, y: Sequence[Floats] | Floats) -> bool:
        return bool(np.allclose(x, y, rtol=1e-9, atol=0))

    first, second = ([starting_shares(s).sum(axis=1) for s in arm.schedules] for arm in (a, b))
    if close(first + second, first[0]):
        return True
    return len(first) == len(second) and close(a.shares, b.shares) and close(first, second)
