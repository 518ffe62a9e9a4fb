"""Outside lives set against one account of how they were made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..microsim.plan import Batch
from ..model.arrays import Floats
from ..model.chain import Model
from ..model.errors import quoted
from ..model.reward import Reward
from ..model.schedule import Schedule, for_cohort
from ..model.start import Origin
from .claims import Reference
from .derived import derived_table
from .evidence import Gatherer
from .histories import Moves, place, transition_table, transition_test
from .rounding import restore
from .testing import Test, critical_z, holm, run_tests
from .validation import pair_of


@dataclass(frozen=True)
class Account:
    """A model, measures and start that the lives are said to follow."""

    model: Model
    measures: Mapping[str, Reward]
    origin: Origin

    def schedule(self) -> Schedule:
        return for_cohort(self.model, self.measures, self.origin.shares)


@dataclass(frozen=True)
class Findings:
    """The tests of one account."""

    tests: list[Test]
    derived: pd.DataFrame
    transitions: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @property
    def least_p(self) -> float:
        """The account fails if this is at or below alpha."""
        return float(holm([test.p_value for test in self.tests]).min())


def try_account(
    account: Account, lives: Floats | Moves, pair: Sequence[str] | None, alpha: float
) -> Findings:
    """Test totals `[measure, person]`, or histories."""
    if isinstance(lives, Moves):
        return _try_histories(account, lives, pair, alpha)
    return _try_totals(account, account.schedule(), lives, pair, alpha, rounded=True)


def _try_totals(
    account: Account, schedule: Schedule, values: Floats, pair: Sequence[str] | None, alpha: float,
    rounded: bool,
) -> Findings:  # fmt: skip
    reference = Reference(schedule, pair_of(schedule.names, pair))
    rounding = np.zeros(len(values))
    if rounded:
        values, rounding = restore(values, reference)
    blurred = [key for key in reference.distributions if rounding[list(key)].any()]
    for key in blurred:
        del reference.distributions[key]
    gatherer = Gatherer.of(reference, values.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):  # Absurd values fail, without warnings.
        evidence = gatherer(Batch(values))
        derived = derived_table(reference, evidence, account.measures)
    z_limit = critical_z(alpha, len(gatherer.claims) + len(gatherer.cells))
    tests = run_tests(gatherer, evidence, z_limit, rounding)
    for k, claim in enumerate(gatherer.claims):
        # Another simulator may use any law with the given moments, so the error is not known.
        if reference.known[list(claim.measures)].min() < 2 * claim.order:
            remark = f"Testing the {claim.statistic} of {tests[k].measure} takes moments of order "
            tests[k] = replace(
                tests[k], standard_error=math.nan, z=math.nan, p_value=1.0, n_needed=math.inf,
                remark=remark + f"{2 * claim.order}, which were not given.",
            )  # fmt: skip
    notes = [
        f"{name!r} looks rounded to the nearest {2 * size:.2g}, which the tests allow for"
        + ("; its distribution is not tested." if any(m in key for key in blurred) else ".")
        for m, (name, size) in enumerate(zip(reference.names, rounding, strict=True))
        if size > 0
    ]
    return Findings(tests, derived, None, tuple(notes))


def _try_histories(
    account: Account, moves: Moves, pair: Sequence[str] | None, alpha: float
) -> Findings:
    schedule = account.schedule()
    random = [
        n for m, n in enumerate(schedule.names) if any(d.weight[m].any() for d in schedule.draws)
    ]
    fixed = [name for name in schedule.names if name not in random]
    columns = ["statistic", "measure", "exact", "simulated", "standard_error", "z"]
    found = Findings([], pd.DataFrame(columns=columns))
    if fixed and (totals := moves.totals(schedule.select(fixed))) is not None:
        pair = pair if pair and set(pair) <= set(fixed) else None
        found = _try_totals(account, schedule.select(fixed), totals, pair, alpha, rounded=False)
    table = transition_table(account.model, moves, account.origin.shares)
    test = transition_test(table, moves.people)
    # Holm's method asks this of the test, at its place among the others.
    limit = alpha / (1 + sum(other.p_value >= test.p_value for other in found.tests))
    fails = holm([t.p_value for t in (*found.tests, test)])[-1] <= alpha
    table["off"] = fails & (table["p_value"] * len(table) <= limit)
    off = table[table["off"]].sort_values("p_value", kind="stable")
    if len(off):
        listed = "; ".join(
            f"{place(row)} ({row['observed']:,.0f} for {row['expected']:,.1f} expected)"
            for _, row in off.head(6).iterrows()
        )
        more = f"; and {len(off) - 6} more" * (len(off) > 6)
        test = replace(test, remark=f"These counts are off: {listed}{more}.")
    notes = (f"Histories do not hold the random values of {quoted(random)}, which go untested.",)
    return Findings([*found.tests, test], found.derived, table, notes if random else ())
