"""The type I error and power of the verdict, as in docs/guide/validation.md.

python benchmarks/calibration.py [false-alarms] [power]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import stats

from mcwr import compare

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from outside import FAULTS, correct
from studies import CASES, false_alarms

ALPHAS = (0.01, 0.05)


def calibrate(seeds):
    limits = {alpha: stats.binom(seeds, alpha).ppf(0.99) for alpha in ALPHAS}
    print("| model | n | fail at 1% | fail at 5% | inconclusive at 1% |\n|---|---|---|---|---|")
    within = True
    for case in CASES:
        for n in (1000, 100_000):
            verdicts = false_alarms(case, n, seeds, ALPHAS)
            counts = [verdicts[alpha].count("fail") for alpha in ALPHAS]
            within &= all(count <= limits[a] for count, a in zip(counts, ALPHAS, strict=True))
            counts.append(verdicts[0.01].count("inconclusive"))
            print(
                f"| {case} | {n:,} | {' | '.join(f'{c / seeds:.2%}' for c in counts)} |", flush=True
            )
    shown = " and ".join(f"{limit / seeds:.2%}" for limit in limits.values())
    print(f"\n{seeds:,} seeds each. Binomial error (99%) allows up to {shown}.\n")
    return within


def power(runs):
    print("| planted fault | 20,000 lives | 200,000 lives | cause named | wrong cause named |")
    print("|---|---|---|---|---|")
    for fault, (simulate, cause) in {"none": (correct, None), **FAULTS}.items():
        failed, named, misnamed = {20_000: 0, 200_000: 0}, 0, 0
        for n in failed:
            for seed in range(runs):
                model, measures, start, lives = simulate(n, np.random.default_rng(seed))
                result = compare.audit(model, measures, lives, start=start, diagnose=n > 20_000)
                failed[n] += result.verdict == "fail"
                if result.diagnosis is not None:
                    causes = set(result.diagnosis.query("explains")["cause"])
                    named += cause in causes
                    misnamed += bool(causes - {cause})
        shown = " | ".join(map(str, [*failed.values(), named if cause else "no rule", misnamed]))
        print(f"| {fault} | {shown} |", flush=True)
    print(f"\nFailures in {runs} runs each, at alpha = 0.01.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["false-alarms", "power"])
    parser.add_argument("--seeds", type=int, default=4000, help="for each row of false alarms")
    parser.add_argument("--runs", type=int, default=40, help="for each planted fault")
    options = parser.parse_args()
    calibrated = "false-alarms" not in options.studies or calibrate(options.seeds)
    if "power" in options.studies:
        power(options.runs)
    sys.exit(not calibrated)
