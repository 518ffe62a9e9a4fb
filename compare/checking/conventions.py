"""The other conventions under which a table may have been computed."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np

from ...model.arrays.problem import Problem
from ...model.chain import LAST_AGES, Model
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
from .exact import Candidate, first_row
from .reading.claims import Claims


@dataclass(frozen=True, eq=False)
class Change:
    """One other convention. `text` names the options that reproduce it, where there are any."""

    subject: str  # Two changes with one subject exclude each other.
    text: str
    apply: Callable[[Candidate], Candidate]


def _with(candidate: Candidate, **changes: Any) -> Candidate:
    return replace(candidate, problem=replace(candidate.problem, **changes))


def _of_measures(subject: str, text: str, change: Callable[[Reward], Reward]) -> Change:
    def apply(candidate: Candidate) -> Candidate:
        measures = candidate.problem.measures
        return _with(candidate, measures={name: change(r) for name, r in measures.items()})

    return Change(subject, text, apply)


def _of_model(subject: str, text: str, change: Callable[[Model], Model]) -> Change:
    return Change(subject, text, lambda each: _with(each, model=change(each.problem.model)))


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
    return model.replace(P=model.P[(np.arange(len(model.P)) + steps).clip(0, len(model.P) - 1)])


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
    for setting, values in (("timing", TIMINGS), ("partial", PARTIALS)):
        present = {value for reward in rewards for value in settings_of(reward, setting)}
        for value in values if present and not claims.is_trace else ():
            how = f"--timing {value}" if setting == "timing" else "the reward for part of a step"
            if present != {value}:
                change = partial(with_setting, setting=setting, value=value)
                yield _of_measures(setting, f"{setting}={value!r} ({how})", change)
    for rule in LAST_AGES:
        if rule != model.last_age:
            text = f"last_age={rule!r} (--last-age {rule})"
            yield _of_model("last age", text, partial(Model.replace, last_age=rule))
    if claims.is_trace or not all(claim.state for claim in claims.rows):
        yield from _starts(problem, claims)
    for steps, other in ((1, "next"), (-1, "previous")):
        label = claims.clock if claims.is_trace else "age"
        if len(model.ages) > 1 or claims.is_trace:
            text = f"{label}s that are off by one: each number is ours for the {other} {label}"
            yield Change("ages", text, partial(replace, shift=steps))
        if len(model.ages) > 1:
            text = f"ages that are off by one: each step uses the probabilities of the {other} age"
            yield _of_model("ages", text, partial(_of_other_age, steps=steps))
    if len(model.phases) > 1 and model.absorbing:
        text = (
            "a transposed matrix of the living states (origins in rows for columns: see "
            "--orientation)"
        )
        yield _of_model("matrix", text, _transposed)
    if claims.is_trace:
        return
    if np.ptp(model.steps) == 0 and (step := float(model.steps[0])) != 1:
        text = f"time counted in steps and not in years (divide the measures of time by {step:g})"
        yield _of_measures(
            "unit",
            text,
            lambda r: r / step if settings_of(r, "timing") and unit_of(r) != "count" else r,
        )
    if present := {at for reward in rewards for _, at in discounts_of(reward)}:
        for at in get_args(DiscountTiming):
            if present != {at}:
                text = f'discounted(rate, at={at!r}) (discount_at = "{at}" in a study file)'
                yield _of_measures("discount", text, partial(with_discount, at=at))
        yield _of_measures("discount", "no discounting", partial(with_discount, rate=0.0))
