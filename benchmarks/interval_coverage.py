"""How often each kind of 95% interval holds the truth, as in docs/guide/exact.md.

python benchmarks/interval_coverage.py [--surveys 200] [--draws 200]
"""

import argparse
import sys
import time
from pathlib import Path

from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from surveys import CLOSED_FORMS, RESAMPLED, coverage, expected_coverage


def study(surveys, draws):
    print("| source | surveys | coverage | stated / real error |\n|---|---|---|---|")
    within = True
    for seed, (name, survey) in enumerate((CLOSED_FORMS | RESAMPLED).items()):
        count, level = (
            (surveys, expected_coverage(draws)) if name in RESAMPLED else (5 * surveys, 0.95)
        )
        held, ratio = coverage(survey, count, draws, seed)
        low, high = stats.binom(count, level).interval(0.999)
        within &= low <= round(held * count) <= high
        print(f"| {name} | {count:,} | {held:.1%} | {ratio:.2f} |", flush=True)
    print(f"\nPercentiles of {draws} draws should cover {expected_coverage(draws):.1%}.")
    print(f"This took {time.process_time():.0f} s of processor time.")
    return within


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=200, help="closed forms get five times more")
    parser.add_argument("--draws", type=int, default=200, help="for each interval")
    options = parser.parse_args()
    sys.exit(not study(options.surveys, options.draws))
