"""The type I error of audits of censored histories: `python benchmarks/censoring.py [SEEDS]`."""

import sys
from pathlib import Path

import numpy as np

import mcwr
from mcwr import compare, rewards
from mcwr.distributions import Gamma

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from outside import COST, FRAIL, frail_amounts, frail_paths, frail_wide

PEOPLE = 1000
OPEN = mcwr.Model(FRAIL.P[0], states=FRAIL.states, absorbing="gone")
RANDOM = {"cost": rewards.value({"fit": Gamma(100, 50), "frail": Gamma(900, 450)}, timing="start")}


def designs(rng):
    """The model, measures and lives of each design, from one simulation."""
    states = frail_paths(PEOPLE, rng)
    wide, amounts = frail_wide(states), frail_amounts(states, rng)
    staggered = wide.mask(np.arange(13) > rng.integers(1, 13, (PEOPLE, 1)))
    leaves = (states == 1) & (rng.random(states.shape) < 0.3)
    seen = (amounts[:, :12] * staggered.iloc[:, 1:].notna()).sum(axis=1)
    return {
        "all followed for 12 steps, single matrix": (OPEN, COST, wide),
        "followed for 1 to 12 steps, totals of those": (OPEN, RANDOM, staggered.assign(cost=seen)),
        "the same, lifetime totals": (FRAIL, RANDOM, staggered.assign(cost=amounts.sum(axis=1))),
        "30% of the frail leave at each step": (
            FRAIL,
            COST,
            wide.mask(leaves.cumsum(axis=1) > leaves),
        ),
    }


def main(seeds):
    found = {}
    for rng in map(np.random.default_rng, range(seeds)):
        for name, arguments in designs(rng).items():
            result = compare.audit(*arguments, diagnose=False)
            p = result.to_frame()["adjusted_p"].min()
            found.setdefault(name, []).append(
                [p <= 0.01, p <= 0.05, result.verdict == "inconclusive"]
            )
    print("| censoring | fail at 1% | fail at 5% | inconclusive at 1% |\n|---|---|---|---|")
    for name, rows in found.items():
        print(f"| {name} | " + " | ".join(f"{share:.1%}" for share in np.mean(rows, axis=0)) + " |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
