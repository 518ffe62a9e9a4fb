"""One population through five methods, and under each convention."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ... import analytic, microsim
from ...analytic.numerics.forward import Pass
from ...microsim.runner import Run
from ...model.ages import AgeValues, ByAge
from ...model.arrays.schedule import for_cohort
from ...model.build.life_table import from_prevalence
from ...model.chain import LAST_AGES, Model, require_model, space_of
from ...model.result import INDICES, Conventions, Result
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import TIMINGS, Measures, settings_of, with_setting
from ...model.start import Start, resolve_start
from ...model.support import checks
from ...model.support.errors import InputError, ModelWarning
from ...model.support.types import Floats
from .equivalent_models import Form, by_prevalence, implied, laid_prevalence, two_levels, value_at
from .healthy_time import prevalence_split, state_split

SULLIVAN, PREVALENCE = "Sullivan", "prevalence with rewards"
INCIDENCE, JOINT, SIMULATION = "incidence with rewards", "joint life table", "microsimulation"
_OBSERVED = " (observed)"
_OWN = ("mean", "variance", "sd", "cv", "skewness")
_PAIRED = ("covariance", *INDICES, "seconds")
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False, repr=False)
class Methods(Result):
    """The methods side by side, from `compare.methods`.

    Attributes:
        measures: The names of healthy, unhealthy and total time.
        life_table: What the prevalence methods were given: columns age, qx, lx, Lx and
            prevalence (of the second measure), and observed_prevalence if there is one.
        missed_spread: For the first two measures, sd_prevalence, sd_incidence and
            variance_missed, as a share. Both SDs count part of the step of death, where the
            method's own rows count all or none of it. It has no rows where the model has no
            transitions of its own between healthy and unhealthy, since nothing then tells what
            is missed.
        by_convention: Columns convention, choice, chosen, measure, mean and sd: the result
            under each timing and each last-age rule, with the other as it was chosen.
    """

    measures: tuple[str, ...]
    n: int
    life_table: pd.DataFrame
    missed_spread: pd.DataFrame
    by_convention: pd.DataFrame
    _frame: pd.DataFrame
    _cautions: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each method and measure, with NaN for what a method cannot give.

        Columns: method, measure, mean, variance, sd, cv, skewness; then, the same in each of a
        method's rows, the covariance and the euclidean, chebyshev and manhattan indices of the
        first two measures, and the seconds that the method took.
        """
        return self._frame.copy()

    def sentences(self) -> list[str]:
        """What the choice of method and of conventions does, in plain words."""
        said = []
        for name, row in self.missed_spread.dropna().iterrows():
            share = row["variance_missed"]
            does = (
                f"misses {abs(share):.0%} of" if share > -0.005 else f"overstates by {-share:.0%}"
            )
            said.append(
                f"Prevalence with rewards {does} the variance of “{name}”: with the step of death "
                f"counted alike, its SD is {row['sd_prevalence']:.3g}, against "
                f"{row['sd_incidence']:.3g} from transitions."
            )
        first = self.measures[0]
        means = self._frame[self._frame["measure"] == first].set_index("method")["mean"]
        if SULLIVAN + _OBSERVED in means:
            said.append(
                f"With the observed prevalence the mean of “{first}” is "
                f"{means[SULLIVAN + _OBSERVED]:.4g}, against {means[SULLIVAN]:.4g} with the "
                "prevalence that the transitions imply."
            )
        rows = self.by_convention[self.by_convention["measure"] == first]
        spans = rows.groupby("convention", sort=False)["mean"].agg(np.ptp)
        moves = [
            f"the {name} by " + (f"up to {span:.2g}" if span >= 5e-4 else "less than 0.001")
            for name, span in zip(("timing", "last-age rule"), spans, strict=False)
        ]
        said.append(f"Conventions move the mean of “{first}”: {', and '.join(moves)}.")
        return said + list(self._cautions)

    def _title(self) -> str:
        return f"Methods side by side, with {self.n:,} simulated lives"

    def _tables(self) -> list[pd.DataFrame]:
        own = self._frame[["method", "measure", "mean", "sd", "cv", "skewness"]]
        by_measure = pd.concat([own[own["measure"] == name] for name in self.measures])
        paired = self._frame.drop_duplicates("method")[["method", *_PAIRED]].round({"seconds": 4})
        rows = self.by_convention
        wide = rows[rows["measure"] == self.measures[0]][["convention", "choice"]].copy()
        for statistic, names in (("mean", self.measures), ("sd", self.measures[:2])):
            for name in names:
                wide[f"{statistic} {name}"] = rows[rows["measure"] == name][statistic].to_numpy()
        return [by_measure, paired, wide]

    def _remarks(self) -> list[str]:
        return self.sentences()


def _timed(work: Callable[[], _T]) -> tuple[_T, float]:
    """The result and its time. Quick work is run again, since a first run may load code."""
    times: list[float] = []
    while len(times) < 2 and sum(times) < 0.5:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, min(times)


def _columns(result: Any, indices: bool = False) -> dict[str, Any]:
    found = {name: getattr(result, name).to_numpy() for name in _OWN}
    found["covariance"] = result.covariance.iloc[0, 1]
    return found | {index: result.inequality(index) for index in INDICES if indices}


def _life_table(form: Form, ill: ByAge) -> pd.DataFrame:
    total = dict(list(form.measures.items())[2:])
    ages, alive, deaths, lived = replace(form, measures=total).flows()
    used = alive > 0
    columns = {
        "age": ages[used],
        "qx": deaths.sum(axis=1)[used] / alive[used],
        "lx": alive[used],
        "Lx": lived[0, used],
        "prevalence": value_at(ill, ages[used]),
    }
    return pd.DataFrame(columns)


def _sullivan(form: Form, ill: ByAge) -> dict[str, Any]:
    table = _life_table(form, ill)
    total, unhealthy = table["Lx"].sum(), table["Lx"] @ table["prevalence"]
    return {"mean": [total - unhealthy, unhealthy, total]}


def _joint(form: Form) -> dict[str, Any]:
    pair = dict(list(form.measures.items())[:2])
    if not Pass(for_cohort(form.model, pair, form.shares), None, 1e-12).is_quick:
        raise InputError("The table would be very large; analytic.joint computes it on request.")
    joint = analytic.joint(form.model, pair, start=form.start, start_age=form.start_age)
    found = _columns(joint, indices=True)
    return found | {name: [*found[name], getattr(joint.total, name)] for name in _OWN}


def _simulated(form: Form, run: Run) -> dict[str, Any]:
    cohort = microsim.simulate(
        form.model, form.measures, n=run.n, start=form.start, start_age=form.start_age,
        seed=run.seed, threads=run.threads,
    )  # fmt: skip
    return _columns(cohort, indices=True)


def _by_convention(form: Form, timing: str) -> pd.DataFrame:
    frames = []
    rules = LAST_AGES if len(form.model.ages) > 1 else ()
    for convention, choices, chosen in (
        ("timing", TIMINGS, timing),
        ("last age", rules, form.model.last_age),
    ):
        for choice in choices:
            try:
                if convention == "timing":
                    retimed = {
                        k: with_setting(r, "timing", choice) for k, r in form.measures.items()
                    }
                    found = replace(form, measures=retimed).summary()
                else:
                    found = replace(form, model=form.model.replace(last_age=choice)).summary()
            except InputError:  # The rule cannot apply, as "open" where a state never dies.
                continue
            labels = {"convention": convention, "choice": choice, "chosen": choice == chosen}
            frames.append(pd.DataFrame(labels | dict(found.to_frame()[["measure", "mean", "sd"]])))
    return pd.concat(frames, ignore_index=True)


def _missed(prevalence: Form, incidence: Form, names: tuple[str, ...]) -> pd.DataFrame:
    """The two methods' spreads, with the step of death earned in part by both."""
    alike = {
        name: with_setting(each, "partial", "fraction")
        for name, each in prevalence.measures.items()
    }
    forms = replace(prevalence, measures=alike), incidence
    drawn, real = (form.summary().sd.loc[list(names)] for form in forms)
    missed = 1 - (drawn / real.where(real > 0)) ** 2
    return pd.DataFrame({"sd_prevalence": drawn, "sd_incidence": real, "variance_missed": missed})


def methods(
    model: Model,
    measures: Measures = None,
    *,
    healthy: checks.Names | None = None,
    prevalence: AgeValues | None = None,
    start: Start = None,
    start_age: float | None = None,
    n: int = 1_000_000,
    seed: int | None = None,
    threads: int | None = None,
) -> Methods:
    """Healthy, unhealthy and total time by five methods.

    They are Sullivan's, prevalence with rewards (Caswell and Zarulli 2018), incidence with
    rewards (Caswell and van Daalen 2021), the joint life table (Riffe and others 2024) and
    microsimulation. For the last three a life table takes the form of `from_prevalence`.

    Args:
        model: A multistate model or a life table.
        measures: These give the names and the timing, and what counts as healthy if the next
            two arguments do not. Their order plays no part, and a note lists those not used.
        healthy: The healthy states. By default names such as "healthy" and "ill" tell, or else
            the lowest mortality, or else the first state; a note gives the choice.
        prevalence: The share unhealthy by age, as observed. For a multistate model it is shown
            beside the prevalence that the model implies.
        start: The cohort's state or shares, as in `analytic.summary`.
        start_age: The age at which it starts.
        n: The number of lives to simulate.
        seed: Makes the simulation repeatable. By default one is chosen and shown.
        threads: How many threads simulate.

    Returns:
        Each method's statistics, the variance that prevalence misses, and what conventions do.
    """
    named = {} if measures is None else rewards.resolve_measures(model, measures)
    run, origin = Run.of(n, seed, threads), resolve_start(require_model(model), start, start_age)
    entering = {
        float(a): s for a, s in zip(model.ages, origin.shares.sum(axis=1), strict=True) if s
    }
    observed = None if prevalence is None else laid_prevalence(model, prevalence, min(entering))
    cautions = []

    if len(model.states) > 1:
        split = state_split(model, named, healthy)
        names, timing, states = split.names, split.timing, np.array(model.states)
        sides = states[split.healthy == 1], states[split.healthy == 0], states
        times = [rewards.occupancy(side, timing=timing) for side in sides]
        multistate = Form(model, dict(zip(names, times, strict=True)), start, start_age)
        table, ill = implied(multistate)
    else:
        if healthy is not None:
            raise InputError(
                "healthy= (--healthy) names states, and this model has only one. Give "
                "prevalence= (--prevalence) instead."
            )
        split, ill = prevalence_split(model, named, observed)
        names, timing, table, observed = split.names, split.timing, model, None
        if len(model.phases) > 1:
            whole = {name: rewards.occupancy(timing=timing) for name in "abc"}
            table = implied(Form(model, whole, start, start_age))[0]
        levels = two_levels(ill)
        mix = {
            (age, level): share * float(value_at(shares, np.array(age)))
            for age, share in entering.items()
            for level, shares in levels.items()
        }
        times = [rewards.occupancy(states, timing=timing) for states in (*levels, None)]
        multistate = Form(from_prevalence(table, levels), dict(zip(names, times, strict=True)), mix)
        cautions.append(
            "With only prevalence to go on, every method draws health afresh at each step, so all "
            "understate the spread of a lasting condition. The last three read prevalence at exact "
            "ages and not over a step, which can shift their means from Sullivan's."
        )

    alive = {(age, table.states[0]): share for age, share in entering.items()}
    work: dict[str, Callable[[], dict[str, Any]]] = {}
    for mark, shares in (("", ill), (_OBSERVED, observed)):
        if shares is not None:
            form = by_prevalence(table, shares, names, timing, alive)
            work[SULLIVAN + mark] = lambda f=form, s=shares: _sullivan(f, s)  # type: ignore[misc]
            work[PREVALENCE + mark] = lambda f=form: _columns(f.summary())  # type: ignore[misc]
    work[INCIDENCE] = lambda: _columns(multistate.summary())
    work[JOINT] = lambda: _joint(multistate)
    work[SIMULATION] = lambda: _simulated(multistate, run)
    _simulated(multistate, replace(run, n=2))  # Compiling is no part of the method's time.

    frames = []
    for method, compute in work.items():
        try:
            found, seconds = _timed(compute)
        except InputError as error:
            if method != JOINT:
                raise
            found, seconds = {}, np.nan
            cautions.append(f"The joint life table is left blank. {str(error).splitlines()[0]}")
        frames.append(
            pd.DataFrame({"method": method, "measure": names, **found, "seconds": seconds})
        )
    frame = pd.concat(frames, ignore_index=True)[["method", "measure", *_OWN, *_PAIRED]]

    form = by_prevalence(table, ill, names, timing, alive)
    life_table = _life_table(form, ill)
    if observed is not None:
        life_table["observed_prevalence"] = value_at(observed, life_table["age"].to_numpy())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        conventions = _by_convention(multistate if len(model.states) > 1 else form, timing)
    lasting = len(model.states) > 1 and np.ptp(_survivors_moves(model), axis=1).max() > 1e-9
    notes = (*model.notes, *origin.notes, *split.notes)
    if timing == "mid" and any(
        "fraction" in settings_of(named[k], "partial") for k in names if k in named
    ):
        notes += (
            "Prevalence with rewards uses partial='chance', and not the measures' 'fraction'.",
        )
    return Methods(
        Conventions(timing, model.last_age, origin.label, run.seed, notes),
        names,
        run.n,
        life_table,
        _missed(form, multistate, names[:2] if lasting else ()),
        conventions,
        frame,
        tuple(cautions),
    )


def _survivors_moves(model: Model) -> Floats:
    """`P[age, from, to]` among those who survive. With no memory, it is the same from any state."""
    living = len(model.phases)
    moves = model.P[:, :, :living] @ np.eye(len(model.states))[space_of(model).living_state_of]
    return np.asarray(moves / moves.sum(axis=2, keepdims=True).clip(1e-300))
