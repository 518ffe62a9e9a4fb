"""The type I error and power of the verdict, as in docs/guide/validation.md.

python benchmarks/calibration.py [false-alarms] [power]
"""

import argparse
import sys
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

from mcwr import compare

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from outside import COST_FAULTS, FAULTS, correct, costs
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
    for faults, sizes in ((FAULTS, (20_000, 200_000)), (COST_FAULTS, (2_000, 20_000))):
        heads = ["planted fault", *(f"{n:,} lives" for n in sizes)]
        heads += ["right cause", "among several", "wrong cause"]
        print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
        none = correct if faults is FAULTS else costs()
        for fault, (simulate, cause) in {"none": (none, None), **faults}.items():
            counts = outcomes(simulate, cause, sizes, runs)
            shown = [*(counts[n] for n in sizes), counts["right"] if cause else "no rule"]
            shown += [counts["several"], counts["wrong"]]
            print(f"| {fault} | {' | '.join(map(str, shown))} |", flush=True)
        print()
    print(f"Failures in {runs} runs each, at alpha = 0.01.")


def outcomes(simulate, cause, sizes, runs):
    """How many runs fail at each size, and what the diagnosis says at the last.

    A list of several causes that lacks the true one counts as a wrong cause.
    """
    counts = Counter()
    for n, seed in product(sizes, range(runs)):
        model, measures, start, lives = simulate(n, np.random.default_rng(seed))
        result = compare.audit(model, measures, lives, start=start, diagnose=n == sizes[-1])
        counts[n] += result.verdict == "fail"
        if result.diagnosis is not None and result.diagnosis["plausible"].any():
            found = cause in set(result.diagnosis.query("plausible")["cause"])
            counts["wrong" if not found else "right" if result.explanations else "several"] += 1
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["false-alarms", "power"])
    parser.add_argument("--seeds", type=int, default=4000, help="for each row of false alarms")
    parser.add_argument("--runs", type=int, default=12, help="for each planted fault")
    options = parser.parse_args()
    calibrated = "false-alarms" not in options.studies or calibrate(options.seeds)
    if "power" in options.studies:
        power(options.runs)
    sys.exit(not calibrated)
