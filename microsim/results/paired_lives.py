"""Simulated people one by one, each under every scenario."""

import numpy as np
import pandas as pd

from ...model.populations.pairing import arms_of, paired_conventions
from ...model.populations.scenarios import Scenarios, problems_of
from ...model.rewards.algebra import Measures
from ...model.start import Start
from ...model.support.errors import InputError, quoted
from ...model.support.limits import require_memory
from ..pairing.plan import PairedPlan
from ..runner import Run


def paired_lives(
    scenarios: Scenarios,
    measures: Measures = None,
    *,
    n: float,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Each person's life under every scenario, with common random numbers.

    A person has one uniform number for each step, which is inverted through each scenario's
    probabilities in the order of the states. So their lives are the same until the models first
    differ. Starting states, the populations of mixtures and random values are coupled likewise.
    In continuous time, or if any scenario has a frailty, the numbers belong to a person's first
    event, second event and so on, and the person has one quantile of frailty in all scenarios.
    Mean differences do not depend on this coupling. How gains are spread among people does, and no
    data identify it.

    Args:
        scenarios: A mapping from names to models with the same states and ages, the
            baseline first. In place of a model give `(model, measures)` for measures of its own,
            or a `mcwr.Study`.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        n: The number of people.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default each model's prevalence if it has one,
            and otherwise its first state.
        start_age: The age at which the cohort starts. By default the models' first.
        seed: Makes the run repeatable. By default one is picked, which the result reports.
        threads: How many threads simulate; by default one for each processor. It changes no result.

    Returns:
        The columns scenario and person, then one for each measure, scenario after scenario. The
        frame's `attrs` hold the "seed", the "conventions" and the "notes". These are other people
        than those of `lives`, or of another list of scenarios, with the same seed.

    Raises:
        InputError: If the scenarios differ in their states, ages, starting ages or names of
            measures; if only some are in continuous time; or if the table would not fit in memory.

    Examples:
        >>> from mcwr import Model, microsim
        >>> base, new = (Model([[1 - q, q]], states="alive") for q in (0.2, 0.1))
        >>> lives = microsim.paired_lives({"base": base, "new": new}, n=1000, seed=1)
        >>> years = lives.pivot(index="person", columns="scenario", values="alive")
        >>> print((years["new"] >= years["base"]).all())
        True
    """
    problems, run = problems_of(scenarios, measures, start, start_age), Run.of(n, seed, threads)
    names, count = next(iter(problems.values())).names, len(problems)
    if taken := [name for name in names if name in ("scenario", "person")]:
        raise InputError(f"The table has its own column {quoted(taken)}. Rename that measure.")
    require_memory(
        8.0 * run.n * count * (len(names) + 2),
        f"A table of {run.n:,} people under {count} scenarios",
        "Ask for fewer, or use compare.scenarios for the statistics of their differences.",
    )
    plan, conventions = PairedPlan(arms_of(problems)), paired_conventions(problems, run.seed)
    values, person = np.empty((len(names), count, run.n)), np.empty((count, run.n), dtype=np.int64)

    def fill(seed: int, first: int, size: int) -> None:
        values[..., first : first + size] = plan.simulate(seed, first, size)
        person[:, first : first + size] = np.arange(first, first + size)

    list(run.map(fill, plan.chunk))
    columns = {
        "scenario": pd.Categorical(list(problems), list(problems)).repeat(run.n),
        "person": person.ravel(),
        **dict(zip(names, values.reshape(len(names), -1), strict=True)),
    }
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs.update(seed=run.seed, conventions=str(conventions), notes=conventions.notes)
    return frame
