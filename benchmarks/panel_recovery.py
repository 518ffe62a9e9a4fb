"""What fits to simulated panel surveys recover, as in docs/evidence/fitting.md.

python benchmarks/panel_recovery.py [coverage | waves] [--surveys N]
"""

import argparse
import sys
import time
from functools import partial

import numpy as np

import mcwr
from mcwr import compare, fit, rewards

SEED = 1
# The logarithm of each yearly rate at age 65, and its slope with age.
LINES = {
    ("H", "U"): (-3.8, 0.09),
    ("H", "D"): (-4.4, 0.08),
    ("U", "H"): (-1.2, -0.03),
    ("U", "D"): (-2.7, 0.05),
}
HEALTHY = {"healthy": rewards.occupancy("H")}
MEASURES = HEALTHY | {"unhealthy": rewards.occupancy("U"), "episodes": rewards.episodes("U")}
DESIGN = {"n": 2000, "ages": (65, 90), "waves": 4, "spacing": 2, "dropout": 0.05}
ESTIMATORS = {
    "logits, 2-year steps, gaps dropped": partial(fit.logits, step=2, gaps="drop"),
    "logits, 2-year steps": partial(fit.logits, step=2),
    "logits, yearly steps": fit.logits,
    "logits, monthly steps": partial(fit.logits, step=1 / 12),
    "rates, age advancing": fit.rates,
    "rates, age held": partial(fit.rates, hold_age=True),
}


def gompertz():
    rates = {
        move: lambda age, a=a, b=b: np.exp(a + b * (age - 65)) for move, (a, b) in LINES.items()
    }
    return mcwr.from_rates(
        rates, ages=range(65, 115), states=["H", "U"], time="continuous", last_age="truncate"
    )


def rows_of(found):
    for text, count in found.warnings.items():
        print(f"Warning in {count} surveys: {text}", file=sys.stderr)
    return found.to_frame().set_index(["measure", "statistic"])


def coverage(surveys):
    """Whether 93% to 97% of intervals hold healthy life expectancy, under the true formula."""
    print("| true model | estimator | failed fits | true value | bias | SD of estimates ", end="")
    print("| mean SE | coverage |\n" + "|---" * 8 + "|")
    design, within = DESIGN | {"missed": 0.05}, True
    for name, model, estimator, more in (
        ("Italian ADL, yearly", mcwr.examples.italy(), "logits, yearly steps", {}),
        ("Gompertz rates", gompertz(), "rates, age advancing", {"jitter": 0.25}),
    ):
        found = compare.recovery(
            model, ESTIMATORS[estimator], HEALTHY, design=design | more, surveys=surveys,
            start_age=65, seed=SEED,
        )  # fmt: skip
        row = rows_of(found).loc["healthy", "mean"]
        within &= 0.93 <= row["coverage"] <= 0.97 and not found.failures
        print(
            f"| {name} | {estimator} | {len(found.failures)} of {surveys} | {row['true']:.3f} "
            f"| {row['bias']:+.3f} ± {row['bias_se']:.3f} | {row['sd_of_estimates']:.3f} "
            f"| {row['mean_se']:.3f} | {row['coverage']:.1%} ± {row['coverage_se']:.1%} |",
            flush=True,
        )
    return within


def waves(surveys):
    """Each estimator's bias and coverage, on the same surveys of lives in continuous time."""
    shown = [("healthy", "mean"), ("unhealthy", "mean"), ("unhealthy", "sd"), ("episodes", "mean")]
    print("| estimator | failed fits | healthy years | unhealthy years | their SD | episodes |")
    print("|---" * 6 + "|")
    for k, (name, estimator) in enumerate(ESTIMATORS.items()):
        found = compare.recovery(
            gompertz(), estimator, MEASURES, design=DESIGN, surveys=surveys, seed=SEED
        )
        rows = rows_of(found).loc[shown]
        if not k:
            print(f"| true value | | {' | '.join(f'{true:.3f}' for true in rows['true'])} |")
        cells = (f"{r.bias:+.3f} ± {r.bias_se:.3f} ({r.coverage:.0%})" for r in rows.itertuples())
        print(f"| {name} | {len(found.failures)} | {' | '.join(cells)} |", flush=True)
    return True


if __name__ == "__main__":
    studies = {"coverage": (coverage, 500), "waves": (waves, 100)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, help="by default both")
    parser.add_argument("--surveys", type=int, help="by default 500 for coverage, 100 for waves")
    options, passed = parser.parse_args(), True
    for study, surveys in [studies[options.study]] if options.study else studies.values():
        passed &= study(options.surveys or surveys)
        print()
    print(f"This took {time.process_time():.0f} s of processor time.")
    sys.exit(not passed)
