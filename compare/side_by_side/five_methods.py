"""Each method's statistics of one population, and the time that it takes."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...analytic.results.distribution import forward_pass, is_quick
from ...analytic.results.joint import joint_of
from ...analytic.results.summary import summary_of
from ...microsim.results.cohort import cohort_of
from ...microsim.runner import Run
from ...model.ages import ByAge
from ...model.arrays.problem import Problem
from ...model.populations.mixture import Mixture
from ...model.result import INDICES
from ...model.support.errors import InputError
from ..mixtures.pooled_chain import pooled_chain
from .equivalent_models import Population, life_table_frame

SULLIVAN, PREVALENCE = "Sullivan", "prevalence with rewards"
INCIDENCE, JOINT, SIMULATION = "incidence with rewards", "joint life table", "microsimulation"
CONTINUOUS, EVENTS = "continuous time", "event simulation"
ONE_CHAIN = "one pooled chain"
OBSERVED = " (observed)"
_OWN = ("mean", "variance", "sd", "cv", "skewness")
PAIRED = ("covariance", *INDICES, "seconds")
_Method = Callable[[Problem], dict[str, Any]]


def run_methods(
    population: Population, run: Run, continuous: Problem | None, events: bool
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each method and measure, and a caution for any method that is left blank.

    `continuous` is the population in continuous time, which gets its indices and a simulation of
    events too if `events` is true.
    """
    methods, frames, cautions = _methods(population, run), [], []
    if continuous is not None:
        exact = _with_indices if events else _with_rewards
        methods[CONTINUOUS] = exact if population.has_transitions else _means, continuous
        if events and population.has_transitions:
            methods[EVENTS] = partial(_simulated, run), continuous
    for method, (compute, problem) in methods.items():
        if method in (SIMULATION, EVENTS):
            _simulated(replace(run, n=2), problem)  # Compiling is no part of its time.
        try:
            found, seconds = _timed(compute, problem)
        except InputError as error:
            if method not in (JOINT, CONTINUOUS):
                raise
            found, seconds = {}, np.nan
            which = "The joint life table" if method == JOINT else "Continuous time"
            cautions.append(f"{which} is left blank. {str(error).splitlines()[0]}")
        labels = {"method": method, "measure": problem.names}
        frames.append(pd.DataFrame({**labels, **found, "seconds": seconds}))
    return pd.concat(frames, ignore_index=True)[["method", "measure", *_OWN, *PAIRED]], cautions


def _methods(population: Population, run: Run) -> dict[str, tuple[_Method, Problem]]:
    """Each method by name, with the form of the population that it takes."""
    found: dict[str, tuple[_Method, Problem]] = {}
    for mark, ill in (("", population.prevalence), (OBSERVED, population.observed)):
        if ill is not None:
            problem = population.by_prevalence(ill)
            found[SULLIVAN + mark] = partial(_sullivan, ill), problem
            found[PREVALENCE + mark] = _with_rewards, problem
    found[INCIDENCE] = _with_rewards, population.multistate
    if isinstance(population.multistate.model, Mixture):
        found[ONE_CHAIN] = _with_rewards, pooled_chain(population.multistate)
    found[JOINT] = _joint, population.multistate
    found[SIMULATION] = partial(_simulated, run), population.multistate
    return found


def _timed(compute: _Method, problem: Problem) -> tuple[dict[str, Any], float]:
    """The result and its time. Quick work is run again, since a first run may load code."""
    times: list[float] = []
    while len(times) < 2 and sum(times) < 0.5:
        began = time.perf_counter()
        result = compute(replace(problem))  # A copy, so that building its arrays is timed too.
        times.append(time.perf_counter() - began)
    return result, min(times)


def _columns(result: Any, indices: bool = False) -> dict[str, Any]:
    found = {name: getattr(result, name).to_numpy() for name in _OWN}
    found["covariance"] = result.covariance.iloc[0, 1]
    return found | {index: result.inequality(index) for index in INDICES if indices}


def _sullivan(ill: ByAge, problem: Problem) -> dict[str, Any]:
    table = life_table_frame(problem, ill)
    total, unhealthy = table["Lx"].sum(), table["Lx"] @ table["prevalence"]
    return {"mean": [total - unhealthy, unhealthy, total]}


def _with_rewards(problem: Problem) -> dict[str, Any]:
    return _columns(summary_of(problem))


def _means(problem: Problem) -> dict[str, Any]:
    """Of the parts of a life table's time, only the means; and every statistic of the total."""
    found = _with_rewards(problem)
    return {"mean": found["mean"]} | {k: [np.nan, np.nan, found[k][2]] for k in _OWN[1:]}


def _joint(problem: Problem) -> dict[str, Any]:
    pair = problem.select(problem.names[:2])
    # Where there is no exact distribution, `forward_pass` raises an error that says why.
    if not forward_pass(pair).is_quick:
        raise InputError("The table would be very large; analytic.joint computes it on request.")
    joint = joint_of(pair)
    found = _columns(joint, indices=True)
    return found | {name: [*found[name], getattr(joint.total, name)] for name in _OWN}


def _with_indices(problem: Problem) -> dict[str, Any]:
    """The exact moments, and the indices of the joint distribution if that is quick."""
    pair = problem.select(problem.names[:2])
    joint = joint_of(pair) if is_quick(pair) else None
    return _with_rewards(problem) | {k: joint.inequality(k) if joint else np.nan for k in INDICES}


def _simulated(run: Run, problem: Problem) -> dict[str, Any]:
    return _columns(cohort_of(problem, run), indices=True)
