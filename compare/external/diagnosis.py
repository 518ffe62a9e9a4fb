"""Why external microdata fail: each usual cause is tried as a candidate model.

To add a cause, write a function that gives its `Candidate`, and list it in `CAUSES`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from ...analytic.numerics.solution import Solution
from ...model.arrays.problem import Problem
from ...model.chain import LAST_AGES, Model
from ...model.rewards.algebra import PARTIALS, TIMINGS, parts_of, settings_of
from ...model.rewards.time_terms import Prevalence
from ...model.start import Start, StartingMix
from ...model.support.errors import InputError
from ...model.support.progress import track
from ...model.support.types import Floats, Ints
from ..settings import under_setting
from .candidate import run_audit_tests
from .microdata.lives import Lives
from .rounding import rounding_of

_HOPELESS_Z = 15  # A candidate whose means are this far off is not worth the full set of tests.


@dataclass(frozen=True)
class Candidate:
    """A change that might explain a failure: to the problem, or to how the lives are read."""

    description: str
    problem: Problem | None  # None if the lives rule this change out without a test.
    lives: Lives | None = None  # None if they are unchanged.


@dataclass(frozen=True)
class Cause:
    """A usual cause of failure, whose `name` is its value in the diagnosis's column "cause".

    `candidate(problem, lives, option)` is tried for each of `options(problem, lives)`. It raises
    InputError where the problem cannot be changed in that way.
    """

    name: str
    candidate: Callable[[Problem, Lives, Any], Candidate]
    options: Callable[[Problem, Lives], Iterable[Any]] = lambda problem, lives: [None]


def find_causes(
    problem: Problem, lives: Lives, pair: Sequence[str] | None, alpha: float, least_p: float
) -> pd.DataFrame:
    """Columns: cause, description, p_value (the least, adjusted) and explains; best first.

    A cause explains the lives if no test fails under it, and it fits clearly better.
    """
    # The starting shares are held, so that a change to the model does not alter a stable start.
    problem = _with_mix(problem, problem.mix)
    trials = [(cause, option) for cause in CAUSES for option in cause.options(problem, lives)]
    rows = []
    for cause, option in track(trials, len(trials), "Looking for the cause"):
        try:
            candidate = cause.candidate(problem, lives, option)
            p = _least_p(candidate, lives, pair, alpha)
        except InputError:
            continue
        rows.append((cause.name, candidate.description, p))
    frame = pd.DataFrame(rows, columns=["cause", "description", "p_value"])
    frame["explains"] = frame["p_value"] > max(alpha, min(10 * least_p, 0.5))
    return frame.sort_values("p_value", ascending=False, kind="stable", ignore_index=True)


def _least_p(candidate: Candidate, lives: Lives, pair: Sequence[str] | None, alpha: float) -> float:
    if candidate.problem is None:
        return 0.0
    same_totals = candidate.lives is None and lives.histories is None
    if same_totals and _misfit(candidate.problem, lives.totals).max() > _HOPELESS_Z:
        return 0.0
    return run_audit_tests(candidate.problem, candidate.lives or lives, pair, alpha).least_p


def _other_settings(
    setting: str, choices: Sequence[str], problem: Problem, lives: Lives
) -> list[str]:
    rewards = problem.measures.values()
    used = {value for reward in rewards for value in settings_of(reward, setting)}
    if any(isinstance(part.term, Prevalence) for reward in rewards for part in parts_of(reward)):
        choices = [choice for choice in choices if choice != "poisson"]
    return [choice for choice in choices if used - {choice}] if lives.readings else []


def _with_setting(setting: str, problem: Problem, lives: Lives, choice: str) -> Candidate:
    return Candidate(f"{setting}={choice!r}", under_setting(problem, setting, choice))


def _setting_cause(name: str, setting: str, choices: Sequence[str]) -> Cause:
    """Another choice for one setting of all rewards."""
    return Cause(name, partial(_with_setting, setting), partial(_other_settings, setting, choices))


def _other_last_ages(problem: Problem, lives: Lives) -> list[str]:
    return [rule for rule in LAST_AGES if rule != problem.model.last_age]


def _with_last_age(problem: Problem, lives: Lives, rule: str) -> Candidate:
    model = problem.model.replace(last_age=rule)
    return Candidate(f"last_age={rule!r}", replace(problem, model=model))


def _shifts(problem: Problem, lives: Lives) -> list[tuple[int, bool]]:
    """A step up or down, with whether it is the start that shifts, and not the rows."""
    return list(product((1, -1), (False, True))) if len(problem.model.ages) > 1 else []


def _with_shifted_ages(problem: Problem, lives: Lives, option: tuple[int, bool]) -> Candidate:
    shift, of_start = option
    model, shares = problem.model, problem.mix.shares
    if not of_start:
        rows = (np.arange(len(model.ages)) + shift).clip(0, len(model.ages) - 1)
        text = (
            f"ages off by one: each step using the {'next' if shift > 0 else 'previous'} age's row"
        )
        return Candidate(text, replace(problem, model=model.replace(P=model.P[rows])))
    if shares[-1 if shift > 0 else 0].any():
        raise InputError("The start cannot lie beyond the model's ages.")
    text = f"ages off by one: starting one step {'later' if shift > 0 else 'earlier'}"
    return Candidate(text, _with_mix(problem, StartingMix(np.roll(shares, shift, axis=0), text)))


def _with_mix(problem: Problem, mix: StartingMix) -> Problem:
    return replace(problem, start=mix, start_age=None)


def _restarted(problem: Problem, start: Start) -> Problem:
    """With this start, at the cohort's first age."""
    age = float(problem.model.ages[problem.mix.shares.any(axis=1).argmax()])
    return replace(problem, start=start, start_age=age)


def _named_starts(problem: Problem, lives: Lives) -> list[str]:
    states = problem.model.states
    return [*states[:20], "stable"] if len(states) > 1 else []


def _with_start(problem: Problem, lives: Lives, start: str) -> Candidate:
    changed = _restarted(problem, start)
    if np.allclose(changed.mix.shares, problem.mix.shares):
        raise InputError("That is the start already.")
    return Candidate(f"the starting mix start={start!r}", changed)


def _with_fitted_start(problem: Problem, lives: Lives, _: None) -> Candidate:
    states = problem.model.states
    if len(states) == 1:
        raise InputError("With one living state, there is no mix to fit.")
    if lives.transitions:
        shares = np.bincount(lives.transitions.start, minlength=len(states)).astype(float)
    else:
        solution = Solution.of(_restarted(problem, dict.fromkeys(states, 1 / len(states))).schedule)
        sd = np.sqrt(solution.cohort[:, 2:3]) + 1e-9
        gaps = (solution.groups[1][..., 1] - lives.totals.mean(axis=1, keepdims=True)) / sd
        # The shares make each measure's gap 0, and sum to 1.
        equations = np.vstack([gaps, np.ones(gaps.shape[1])])
        shares = optimize.nnls(equations, np.append(np.zeros(len(gaps)), 1))[0]
    mix = dict(zip(states, shares / max(shares.sum(), 1e-300), strict=True))
    shown = ", ".join(f"{share:.1%} in {state}" for state, share in mix.items() if share > 0)
    return Candidate(f"a starting mix of about {shown}", _restarted(problem, mix))


def _scale_mortality(model: Model, factor: float) -> Model:
    living = len(model.phases)
    dies = model.P[..., living:].sum(axis=2, keepdims=True)
    more = np.minimum(dies * factor, 1)
    P = model.P.copy()
    P[..., :living] *= np.divide(1 - more, 1 - dies, out=np.zeros_like(dies), where=dies < 1)
    P[..., living:] *= np.divide(more, dies, out=np.ones_like(dies), where=(dies > 0) & (dies < 1))
    return model.replace(P=P.clip(0))


def _with_fitted_mortality(problem: Problem, lives: Lives, _: None) -> Candidate:
    model = problem.model
    if not model.absorbing:
        raise InputError("Nobody dies in this model.")

    def scaled(factor: float) -> Problem:
        return replace(problem, model=_scale_mortality(model, factor))

    if transitions := lives.transitions:
        risks, living = transitions.risk_sets(problem), len(model.states)
        free = transitions.step < len(model.ages) - (model.last_age == "close")
        expected = risks.probability[:, living:].sum(axis=1)[risks.member[free]].sum()
        factor = float((transitions.target[free] >= living).sum() / max(expected, 1e-9))
    else:
        factor = float(
            optimize.minimize_scalar(
                lambda x: float((_misfit(scaled(x), lives.totals) ** 2).sum()),
                bounds=(0.5, 2), method="bounded", options={"xatol": 1e-4},
            ).x
        )  # fmt: skip
    text = f"probabilities of dying about {factor:.3f} times the model's"
    return Candidate(text, scaled(factor))


def _misfit(problem: Problem, lives: Floats) -> Floats:
    """How many standard errors each mean is off, beyond what rounding could do."""
    moments = Solution.of(problem.schedule).cohort
    sd = np.sqrt(moments[:, 2])
    rounding = np.array(
        [rounding_of(values[:1000], s) for values, s in zip(lives, sd, strict=True)]
    )
    error = sd / np.sqrt(lives.shape[1]) + rounding / _HOPELESS_Z + 1e-9
    return np.abs(lives.mean(axis=1) - moments[:, 1]) / error  # type: ignore[no-any-return]


def _with_each_life_once(problem: Problem, lives: Lives, _: None) -> Candidate:
    once = _without_repeats(_signatures(lives))
    if (times := lives.people / len(once)) == 1:
        return Candidate("lives occurring more than once", None)
    text = f"each life occurring {times:.3g} times, as when a random stream is used again"
    return Candidate(text, problem, lives.take(once))


def _signatures(lives: Lives) -> Floats:
    """Numbers `[k, person]` that are equal for two people only if their lives are."""
    if lives.transitions is None:
        return lives.totals
    transitions = lives.transitions
    marks = np.random.default_rng(0).random((transitions.step.max(initial=0) + 1, 2))[
        transitions.step
    ]
    path = marks[:, 0] * (transitions.origin + 1) + marks[:, 1] * transitions.target
    return np.vstack([lives.totals, np.bincount(transitions.person, path, transitions.people)])


def _without_repeats(lives: Floats) -> Ints:
    """The people to keep, if lives come in a repeating sequence or all in equal multiples."""
    n = lives.shape[1]
    _, which, counts = np.unique(lives.T, axis=0, return_inverse=True, return_counts=True)
    if len(counts) < 20:
        return np.arange(n)
    if (times := np.gcd.reduce(counts)) > 1:
        return np.argsort(which.ravel(), kind="stable")[::times]
    periods = np.arange(20, n // 2 + 1)
    for k in range(min(n // 2, 200)):
        periods = periods[(lives[:, periods + k] == lives[:, k : k + 1]).all(axis=0)]
    for period in periods[:5]:
        if np.array_equal(lives[:, period:], lives[:, :-period]):
            return np.arange(period)
    return np.arange(n)


CAUSES = (
    _setting_cause("timing", "timing", TIMINGS),
    _setting_cause("part of a step", "partial", PARTIALS),
    Cause("last age", _with_last_age, _other_last_ages),
    Cause("ages off by one", _with_shifted_ages, _shifts),
    Cause("starting mix", _with_start, _named_starts),
    Cause("starting mix", _with_fitted_start),
    Cause("level of mortality", _with_fitted_mortality),
    Cause("repeated lives", _with_each_life_once),
)
