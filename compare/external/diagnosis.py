"""Why outside lives fail: the usual causes, each tried as another account of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from ...analytic.numerics.solution import Solution
from ...model.chain import LAST_AGES, Model
from ...model.rewards.algebra import PARTIALS, TIMINGS, parts_of, settings_of, with_setting
from ...model.rewards.time_terms import Prevalence
from ...model.start import StartingMix, resolve_start
from ...model.support.errors import InputError
from ...model.support.progress import track
from ...model.support.types import Floats, Ints
from .candidate import Account, try_account
from .microdata.lives import Lives
from .rounding import rounding_of

# A cause, and a function that gives its description and the account with that change.
_Candidate = tuple[str, Callable[[], tuple[str, Account]]]
_HOPELESS_Z = 15  # An account whose means are this far off is not worth the full set of tests.


def diagnose(
    account: Account,
    lives: Lives,
    pair: Sequence[str] | None,
    alpha: float,
    least_p: float,
) -> pd.DataFrame:
    """Columns: cause, description, p_value (the least, adjusted) and explains; best first.

    A cause explains the lives if no test fails under it, and it fits clearly better.
    """
    rows = []
    candidates = list(_candidates(account, lives))
    for cause, build in track(candidates, len(candidates), "Looking for the cause"):
        try:
            description, changed = build()
            hopeless = not lives.moves and _misfit(changed, lives.totals).max() > _HOPELESS_Z
            p = 0.0 if hopeless else try_account(changed, lives, pair, alpha).least_p
        except InputError:  # This model cannot be changed in that way.
            continue
        rows.append((cause, description, p))
    once = _without_repeats(_signatures(lives))
    times = lives.people / len(once)
    p = try_account(account, lives.take(once), pair, alpha).least_p if times > 1 else 0.0
    text = f"each life occurring {times:.3g} times, as when a random stream is used again"
    rows.append(("repeated lives", text if times > 1 else "lives occurring more than once", p))
    frame = pd.DataFrame(rows, columns=["cause", "description", "p_value"])
    frame["explains"] = frame["p_value"] > max(alpha, min(10 * least_p, 0.5))
    return frame.sort_values("p_value", ascending=False, kind="stable", ignore_index=True)


def _candidates(account: Account, lives: Lives) -> Iterator[_Candidate]:
    model, rewards = account.model, account.measures.values()
    if lives.readings:
        for setting, cause, options in (
            ("timing", "timing", TIMINGS),
            ("partial", "part of a step", PARTIALS),
        ):
            used = {value for reward in rewards for value in settings_of(reward, setting)}
            counts = any(isinstance(p.term, Prevalence) for r in rewards for p in parts_of(r))
            for option in options:
                if used - {option} and not (option == "poisson" and counts):
                    yield cause, partial(_with_setting, account, setting, option)
    for rule in LAST_AGES:
        if rule != model.last_age:
            yield "last age", partial(_with_last_age, account, rule)
    if len(model.ages) > 1:
        for shift in (1, -1):
            yield "ages off by one", partial(_with_shifted_rows, account, shift)
            yield "ages off by one", partial(_with_shifted_start, account, shift)
    if len(model.states) > 1:
        for start in (*model.states[:20], "stable"):
            yield "starting mix", partial(_with_start, account, start)
        yield "starting mix", partial(_with_fitted_start, account, lives)
    if model.absorbing:
        yield "level of mortality", partial(_with_fitted_mortality, account, lives)


def _with_setting(account: Account, setting: str, option: str) -> tuple[str, Account]:
    measures = {
        name: with_setting(reward, setting, option) for name, reward in account.measures.items()
    }
    return f"{setting}={option!r}", replace(account, measures=measures)


def _with_last_age(account: Account, rule: str) -> tuple[str, Account]:
    return f"last_age={rule!r}", replace(account, model=account.model.replace(last_age=rule))


def _with_shifted_rows(account: Account, shift: int) -> tuple[str, Account]:
    model = account.model
    rows = (np.arange(len(model.ages)) + shift).clip(0, len(model.ages) - 1)
    text = f"ages off by one: each step using the {'next' if shift > 0 else 'previous'} age's row"
    return text, replace(account, model=model.replace(P=model.P[rows]))


def _with_shifted_start(account: Account, shift: int) -> tuple[str, Account]:
    shares = account.origin.shares
    if shares[-1 if shift > 0 else 0].any():
        raise InputError("The start cannot move beyond the model's ages.")
    text = f"ages off by one: starting one step {'later' if shift > 0 else 'earlier'}"
    return text, replace(account, origin=StartingMix(np.roll(shares, shift, axis=0), text))


def _start_age(account: Account) -> float:
    return float(account.model.ages[account.origin.shares.any(axis=1).argmax()])


def _with_start(account: Account, start: str) -> tuple[str, Account]:
    origin = resolve_start(account.model, start, _start_age(account))
    if np.allclose(origin.shares, account.origin.shares):
        raise InputError("That is the start already.")
    return f"the starting mix start={start!r}", replace(account, origin=origin)


def _with_fitted_start(account: Account, lives: Lives) -> tuple[str, Account]:
    model, age = account.model, _start_age(account)
    if lives.moves:
        shares = np.bincount(lives.moves.start, minlength=len(model.states)).astype(float)
    else:
        even = resolve_start(model, dict.fromkeys(model.states, 1 / len(model.states)), age)
        solution = Solution.of(replace(account, origin=even).schedule())
        sd = np.sqrt(solution.cohort[:, 2:3]) + 1e-9
        gaps = (solution.groups[1][..., 1] - lives.totals.mean(axis=1, keepdims=True)) / sd
        shares = optimize.nnls(np.vstack([gaps, np.ones(len(gaps.T))]), np.eye(len(gaps) + 1)[-1])[
            0
        ]
    mix = dict(zip(model.states, shares / max(shares.sum(), 1e-300), strict=True))
    shown = ", ".join(f"{share:.1%} in {state}" for state, share in mix.items() if share > 0)
    return f"a starting mix of about {shown}", replace(
        account, origin=resolve_start(model, mix, age)
    )


def _scale_mortality(model: Model, factor: float) -> Model:
    living = len(model.phases)
    dies = model.P[..., living:].sum(axis=2, keepdims=True)
    more = np.minimum(dies * factor, 1)
    P = model.P.copy()
    P[..., :living] *= np.divide(1 - more, 1 - dies, out=np.zeros_like(dies), where=dies < 1)
    P[..., living:] *= np.divide(more, dies, out=np.ones_like(dies), where=(dies > 0) & (dies < 1))
    return model.replace(P=P.clip(0))


def _with_fitted_mortality(account: Account, lives: Lives) -> tuple[str, Account]:
    model = account.model

    def scaled(factor: float) -> Account:
        return replace(account, model=_scale_mortality(model, factor))

    if moves := lives.moves:
        risks, living = moves.risk_sets(model, account.origin.shares), len(model.states)
        free = moves.step < len(model.ages) - (model.last_age == "close")
        expected = risks.probability[:, living:].sum(axis=1)[risks.member[free]].sum()
        factor = float((moves.target[free] >= living).sum() / max(expected, 1e-9))
    else:
        factor = float(
            optimize.minimize_scalar(
                lambda x: float((_misfit(scaled(x), lives.totals) ** 2).sum()),
                bounds=(0.5, 2), method="bounded", options={"xatol": 1e-4},
            ).x
        )  # fmt: skip
    return f"probabilities of dying about {factor:.3f} times the model's", scaled(factor)


def _misfit(account: Account, lives: Floats) -> Floats:
    """How many standard errors each mean is off, beyond what rounding could do."""
    moments = Solution.of(account.schedule()).cohort
    sd = np.sqrt(moments[:, 2])
    rounding = np.array(
        [rounding_of(values[:1000], s) for values, s in zip(lives, sd, strict=True)]
    )
    error = sd / np.sqrt(lives.shape[1]) + rounding / _HOPELESS_Z + 1e-9
    return np.abs(lives.mean(axis=1) - moments[:, 1]) / error  # type: ignore[no-any-return]


def _signatures(lives: Lives) -> Floats:
    """Numbers `[k, person]` that are equal for two people only if their lives are."""
    if lives.moves is None:
        return lives.totals
    moves = lives.moves
    marks = np.random.default_rng(0).random((moves.step.max(initial=0) + 1, 2))[moves.step]
    path = marks[:, 0] * (moves.origin + 1) + marks[:, 1] * moves.target
    return np.vstack([lives.totals, np.bincount(moves.person, path, moves.people)])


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
