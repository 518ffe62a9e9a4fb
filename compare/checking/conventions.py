"""The other conventions under which a table may have been computed."""

import math
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from ...model.arrays.problem import Problem
from ...model.chain import AGE_TOLERANCE, LAST_AGES, Model
from ...model.continuous import ContinuousModel
from ...model.populations.mixture import Mixture, each_model
from ...model.rewards.algebra import (
    PARTIALS,
    TIMINGS,
    Reward,
    discounts_of,
    settings_of,
    unit_of,
    with_discount,
    with_setting,
)
from ...model.support.types import DiscountTiming
from ..mixtures.pooled_chain import POOLED, REDRAWN, pooled_chain
from ..side_by_side.other_steps import (
    MOST_CELLS,
    STEPS,
    in_continuous_time,
    in_steps,
    is_small,
    own_step,
    rows_in_steps,
    step_label,
)
from .exact import Candidate, first_row, rows_of
from .reading.claims import Claims

# The subjects of changes between steps and continuous time.
TO_STEPS, TO_CONTINUOUS = "steps of each length and timing", "continuous time"
_LASTING = "lasting differences"
_Scope = Literal["any", "steps", "own"]


@dataclass(frozen=True, eq=False)
class Change:
    """One other convention. `text` names the options that reproduce it, where there are any."""

    subject: str  # Two changes with one subject exclude each other.
    text: str
    apply: Callable[[Candidate], Candidate]
    # Whether it has a meaning in any time, only in steps, or only on the model's own ages.
    scope: _Scope = "any"


def go_together(changes: Sequence[Change], model: Model) -> bool:
    """Whether these changes to `model` differ in subject, and all have a meaning in the end."""
    subjects, scopes = {each.subject for each in changes}, {each.scope for each in changes}
    retimed = bool(subjects & {TO_STEPS, TO_CONTINUOUS})
    ends_in_steps = retimed != (model.time == "discrete")
    return (
        len(subjects) == len(changes)
        and (ends_in_steps or "steps" not in scopes)
        and not (retimed and "own" in scopes)
    )


def _with(candidate: Candidate, **changes: Any) -> Candidate:
    return replace(candidate, problem=replace(candidate.problem, **changes))


def _of_measures(
    subject: str, text: str, change: Callable[[Reward], Reward], scope: _Scope
) -> Change:
    def apply(candidate: Candidate) -> Candidate:
        measures = candidate.problem.measures
        return _with(candidate, measures={name: change(r) for name, r in measures.items()})

    return Change(subject, text, apply, scope)


def _of_model(subject: str, text: str, change: Callable[[Model], Model], scope: _Scope) -> Change:
    def apply(candidate: Candidate) -> Candidate:
        return _with(candidate, model=each_model(candidate.problem.model, change))

    return Change(subject, text, apply, scope)


def _on_one_chain(candidate: Candidate, redrawn: bool) -> Candidate:
    return replace(candidate, problem=pooled_chain(candidate.problem, redrawn))


def _of_mixtures(claims: Claims) -> Iterator[Change]:
    """What loses the lasting differences, or the selection that follows from them."""
    for text, redrawn in ((POOLED, False), (REDRAWN, True)):
        yield Change(_LASTING, text, partial(_on_one_chain, redrawn=redrawn))
    if not claims.is_trace:
        text = "the starting shares at every age and in every state, and not the survivors' shares"
        yield Change(_LASTING, text, partial(replace, held=True))


def _transposed(model: Model) -> Model:
    """With the living states' block transposed, and deaths as what is left of each row.

    A program that makes this mistake never looks at deaths, which may then be negative. So the
    copy goes round the checks of `Model`.
    """
    living = model.P.shape[1]
    block, deaths = model.P[..., :living].transpose(0, 2, 1), model.P[..., living:] + 1e-300
    left = 1 - block.sum(axis=2, keepdims=True)
    changed = model.replace()
    P = np.concatenate([block, left * deaths / deaths.sum(axis=2, keepdims=True)], axis=2)
    P.flags.writeable = False
    vars(changed)["P"] = P
    return changed


def _of_other_age(model: Model, steps: int) -> Model:
    rows = (np.arange(len(model.P)) + steps).clip(0, len(model.P) - 1)
    if model.rates is None:
        return model.replace(P=model.P[rows])
    return model.replace(rates=model.rates[rows])


def _under_rule(model: Model, rule: str) -> Model:
    return model.replace(last_age=rule)


def _retimed(candidate: Candidate, change: Callable[[Problem], Problem]) -> Candidate:
    return replace(candidate, problem=change(candidate.problem), only_if_quick=True)


def _other_times(problem: Problem, claims: Claims) -> Iterator[Change]:
    """Continuous time for a model in steps, and the usual steps for one in continuous time."""
    model = problem.model
    if isinstance(model, Mixture):
        return
    if not isinstance(model, ContinuousModel):
        if is_small(model) and not claims.is_trace:  # A trace is the same in both.
            text = "continuous time, with the intensities of the matrices (--time continuous)"
            yield Change(TO_CONTINUOUS, text, partial(_retimed, change=in_continuous_time))
        return
    if claims.is_trace and claims.clock == "age":
        return
    first = float(model.ages[rows_of(problem, np.append(claims.ages, math.nan)).min()])
    own = own_step(model, first)
    for step in [None, *(each for each in STEPS if not abs(each - own) < 1e-9)]:
        if step and rows_in_steps(model, first, step) * model.P[0].size > MOST_CELLS:
            continue
        if math.isnan(length := step or own):
            text = "a step for each age interval (model.discretize(), --time discrete)"
        else:
            label = step_label(length)
            text = (
                f"steps of {label} (model.discretize({label}), --time discrete --step {length:.4g})"
            )
        if step and abs(math.remainder(first - model.ages[0], step)) > AGE_TOLERANCE:
            text += f" that begin at age {first:g}"
        change = partial(in_steps, first=first, step=step)
        yield Change(TO_STEPS, text, partial(_retimed, change=change))


def _starts(problem: Problem, claims: Claims) -> Iterator[Change]:
    model = problem.model
    starts: dict[str, Any] = {
        f"start={s!r} (--start {shlex.quote(s)})": s for s in (*model.states, "stable")
    }
    if model.prevalence is not None:
        starts["the model's prevalence as the start (no --start)"] = None
    top = {c.state: c.given / claims.size for c in claims.rows if claims.is_trace and not c.at[0]}
    if len(top := {state: share for state, share in top.items() if share > 0}) > 1:
        shares = {state: float(f"{share:.10g}") for state, share in top.items()}
        typed = ",".join(f"{state}={share}" for state, share in shares.items())
        starts[f"start={shares} (--start {shlex.quote(typed)})"] = shares
    age = float(model.ages[first_row(problem)])
    for text, start in starts.items():
        yield Change("start", text, partial(_with, start=start, start_age=age))


def changes_of(problem: Problem, claims: Claims) -> Iterator[Change]:
    """Each change that could bear on these claims. Those of the model are applied in this order."""
    model, rewards = problem.model, problem.measures.values()
    rules = [
        _of_model(
            "last age",
            f"last_age={rule!r} (--last-age {rule})",
            partial(_under_rule, rule=rule),
            "steps" if rule == "drop" else "any",
        )
        for rule in LAST_AGES
        if rule != model.last_age
    ]
    if model.time == "continuous":  # Steps are cut under the rule, unless only they can have it.
        yield from (rule for rule in rules if rule.scope == "any")
        yield from _other_times(problem, claims)
        rules = [rule for rule in rules if rule.scope == "steps"]
    for setting, values in (("timing", TIMINGS), ("partial", PARTIALS)):
        present = {value for reward in rewards for value in settings_of(reward, setting)}
        for value in values if present and not claims.is_trace else ():
            how = f"--timing {value}" if setting == "timing" else "the reward for part of a step"
            if present != {value}:
                change = partial(with_setting, setting=setting, value=value)
                yield _of_measures(setting, f"{setting}={value!r} ({how})", change, "steps")
    yield from rules
    if model.time == "discrete":
        yield from _other_times(problem, claims)
    if claims.is_trace or not all(claim.state for claim in claims.rows):
        yield from _starts(problem, claims)
    for steps, other in ((1, "next"), (-1, "previous")):
        label = claims.clock if claims.is_trace else "age"
        if len(model.ages) > 1 or claims.is_trace:
            text = f"{label}s that are off by one: each number is ours for the {other} {label}"
            yield Change("ages", text, partial(replace, shift=steps), "own")
        if len(model.ages) > 1:
            stepped = model.time == "discrete"
            uses = "step uses the probabilities" if stepped else "interval has the rates"
            text = f"ages that are off by one: each {uses} of the {other} age"
            yield _of_model("ages", text, partial(_of_other_age, steps=steps), "own")
    if len(model.phases) > 1 and model.absorbing and model.time == "discrete":
        text = (
            "a transposed matrix of the living states (origins in rows for columns: see "
            "--orientation)"
        )
        yield _of_model("matrix", text, _transposed, "own")
    if isinstance(model, Mixture):
        yield from _of_mixtures(claims)
    if claims.is_trace:
        return
    if (
        model.time == "discrete"
        and np.ptp(model.steps) == 0
        and (step := float(model.steps[0])) != 1
    ):
        text = f"time counted in steps and not in years (divide the measures of time by {step:g})"
        yield _of_measures(
            "unit",
            text,
            lambda r: r / step if settings_of(r, "timing") and unit_of(r) != "count" else r,
            "own",
        )
    if present := {at for reward in rewards for _, at in discounts_of(reward)}:
        for at in get_args(DiscountTiming):
            if present != {at}:
                text = f'discounted(rate, at={at!r}) (discount_at = "{at}" in a study file)'
                yield _of_measures("discount", text, partial(with_discount, at=at), "steps")
        yield _of_measures("discount", "no discounting", partial(with_discount, rate=0.0), "any")
