"""Deaths whose cause the lives do not record, for which the model's causes are pooled."""

import shlex
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....model.arrays.problem import Problem
from ....model.chain import Model
from ....model.continuous import ContinuousModel, Pieces
from ....model.support.errors import InputError, quoted
from ....model.support.types import Floats, Ints
from ...mixtures.chains import each_problem

ANY_DEATH = "any-death"


def death_advice(model: Model, label: str = "") -> str:
    """How to say that a label, or else a stop, is a death of which no cause is recorded."""
    death = model.absorbing[0] if len(model.absorbing) == 1 else ANY_DEATH
    flag = shlex.quote(f"{label}={death}")
    return f"say so with states={{{label!r}: {death!r}}} (--lives-state {flag})"


def _with_one_cause(problem: Problem) -> Problem:
    model = problem.model

    def together(table: Floats) -> Floats:
        alive, dead = np.split(table, [len(model.phases)], axis=2)
        return np.concatenate([alive, dead.sum(axis=2, keepdims=True)], axis=2)

    change: dict[str, object] = {"P": together(model.P)}
    if isinstance(model, ContinuousModel):
        change = {"pieces": Pieces(model.pieces.ages, together(model.pieces.rates))}
    return replace(problem, model=model.replace(**change, absorbing=[ANY_DEATH], notes=model.notes))


def pooled(
    problem: Problem, states: Mapping[str, str]
) -> tuple[Problem, dict[str, str], tuple[str, ...]]:
    """The problem and the labels with one absorbing state, if `states` asks for it; and notes."""
    model, causes = problem.model, problem.model.absorbing
    if ANY_DEATH not in states.values() or ANY_DEATH in model.states + causes or not causes:
        return problem, dict(states), ()
    if len(causes) == 1:
        return problem, {k: causes[0] if v == ANY_DEATH else v for k, v in states.items()}, ()

    problem = each_problem(problem, _with_one_cause)
    for name in problem.names:
        try:
            _ = problem.select([name]).strata
        except InputError:
            raise InputError(
                f"The measure {name!r} names a cause of death, which {ANY_DEATH!r} leaves "
                "unknown. Audit the other measures without it, or record the cause in the lives."
            ) from None
    labels = {k: ANY_DEATH if v in causes else v for k, v in states.items()}
    note = f"{quoted(causes)} are pooled as {ANY_DEATH!r}, so the cause of death is not tested."
    return problem, dict.fromkeys(causes, ANY_DEATH) | labels, (note,)


def unrecorded_causes(model: Model, states: Mapping[str, str], ends: Ints) -> list[str]:
    """A note if a label is mapped to one of several causes, and no history `ends` in another."""
    seen = [model.absorbing[k - len(model.states)] for k in set(ends[ends >= len(model.states)])]
    labels = [k for k, v in states.items() if v in model.absorbing and (not k or [v] == seen)]
    if len(model.absorbing) < 2 or not labels:
        return []
    what = repr(labels[0]) if labels[0] else "A stop"
    return [
        f"{what} is read as {states[labels[0]]!r} alone. If it is a death from any cause, "
        f"{death_advice(model, labels[0])}."
    ]
