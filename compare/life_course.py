"""The simulator against the exact risks, times of events, causes of death and prevalences."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import analytic, microsim
from ..analytic.numerics.forward import Points
from ..model.chain import Model
from ..model.start import Start
from ..model.support import checks
from ..model.support.types import Floats
from .external.histories import binomial_p
from .inference.bins import Cells
from .inference.expected import Claim
from .inference.p_values import Test, critical_z, fit_test, mean_test
from .result import Validation


def _share_test(statistic: str, labels: list[str], exact: Floats, found: Floats, n: int) -> Test:
    """Exact binomial tests of some shares, as one test that shows the least likely."""
    p = binomial_p(np.rint(found * n), np.full(len(exact), float(n)), exact)
    k = int(p.argmin())
    error = float(np.sqrt(max(exact[k] * (1 - exact[k]), 0) / n))
    z = (found[k] - exact[k]) / error if error else np.nan
    label = f"worst of {len(p)}: {labels[k]}" if len(p) > 1 else labels[k]
    return Test(statistic, label, exact[k], found[k], error, z, min(1.0, p[k] * len(p)), n)


def _time_tests(
    exact: analytic.Distribution, found: microsim.Frequencies, z_limit: float
) -> list[Test]:
    n, label = float(found.counts.sum()), f"time to {exact.measure}"
    if not n or not len(exact.values):
        return []
    scale = exact.sd or 1.0
    z = (exact.values - exact.mean) / scale
    raw = [float(exact.probabilities @ z**k) for k in range(1, 5)]
    claim = Claim.of("mean", (0,), raw, scale, exact.mean)
    total = n * (found.mean - exact.mean) / scale
    cells = Cells.of((0,), Points(exact.values[None], exact.probabilities, 0, np.zeros(1)), int(n))
    where = cells.locate(found.values[None])
    counts = np.bincount(where, found.counts, len(cells.probability) + 1).astype(float)
    impossible = f"{label} = {found.values[where.argmax()]:.10g}"
    return [
        mean_test(claim, label, total, n, z_limit, 1e-9),
        fit_test(cells, label, counts, impossible),
    ]


def validate_life_course(
    model: Model,
    states: checks.Names,
    *,
    n: int = 1_000_000,
    start: Start = None,
    start_age: float | None = None,
    timing: str = "mid",
    seed: int | None = None,
    alpha: float = 0.01,
    threads: int | None = None,
) -> Validation:
    """Test `microsim.life_course` against `analytic.life_course`, as `validate` does."""
    alpha = checks.proportion("alpha", alpha)
    exact = analytic.life_course(model, states, start=start, start_age=start_age, timing=timing)
    found = microsim.life_course(
        model,
        states,
        n=n,
        start=start,
        start_age=start_age,
        timing=timing,
        seed=seed,
        threads=threads,
    )
    risks = np.array([[exact.risk], [found.risk]])
    tests = [_share_test("lifetime risk", [", ".join(exact.states)], risks[0], risks[1], found.n)]
    for event in ("first_entry", "last_exit", "death"):
        tests += _time_tests(getattr(exact, event), getattr(found, event), critical_z(alpha, 9))
    ends = np.array(exact.causes, np.float64), np.array(found.causes, np.float64)
    tests.append(_share_test("end of life", list(exact.causes.index), *ends, found.n))
    stocks = pd.concat(
        [
            each.prevalence.round({"age": 6}).set_index(["age", "state"])["survivors"]
            for each in (exact, found)
        ],
        axis=1,
    ).fillna(0)
    labels = [f"{state} at age {age:g}" for age, state in stocks.index]
    alive = stocks.to_numpy()
    tests.append(_share_test("survivors", labels, alive[:, 0], alive[:, 1], found.n))
    tests = [replace(test, start=str(found.conventions.start)) for test in tests]
    columns = ["start", "statistic", "measure", "exact", "simulated", "standard_error", "z"]
    return Validation(
        found.conventions, found.n, alpha, tuple(tests), pd.DataFrame(columns=columns)
    )
