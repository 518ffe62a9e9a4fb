"""Make the bundled simulated panel.

python docs/start/make_survey.py inputs/bundled/templates/interviews.csv
"""

import sys

import numpy as np
import pandas as pd

import mcwr
from mcwr import analytic, microsim, rewards

# The logarithm of each yearly rate for women at age 65, its slope with age, and what men add.
TRUE = {
    ("healthy", "disabled"): (-3.7, 0.09, -0.25),
    ("healthy", "dead"): (-4.8, 0.09, 0.5),
    ("disabled", "healthy"): (-1.2, -0.03, 0.0),
    ("disabled", "dead"): (-3.0, 0.06, 0.4),
}
# The ages at entry, and the people of each sex. The old are oversampled, as in many surveys.
SAMPLES = {(65, 80): 600, (80, 95): 400}
COHORT = 10_000  # Of each sex, who reach 65 in a year.


def true_model(sex):
    rates = {
        move: lambda age, a=a + men * (sex == "male"), b=b: np.exp(a + b * (age - 65))
        for move, (a, b, men) in TRUE.items()
    }
    return mcwr.from_rates(
        rates, ages=range(65, 120), states=["healthy", "disabled"], absorbing="dead",
        time="continuous", last_age="close",
    )  # fmt: skip


def survey():
    parts, people = [], 0
    for sex in ("female", "male"):
        model, start = true_model(sex), {"healthy": 0.93, "disabled": 0.07}
        for ages, n in SAMPLES.items():
            rows = microsim.interviews(
                model, n=n, ages=ages, jitter=0.25, dropout=0.05, missed=0.05, start=start,
                seed=len(parts) + 1,
            ).to_frame()  # fmt: skip
            years = analytic.summary(model, rewards.occupancy(ages=ages), start=start).mean.iloc[0]
            person = rows["person"].astype(int) + people
            weight = round(COHORT * years / n)
            parts.append(rows.assign(person=person, sex=sex, survey_weight=weight))
            people += n
    table = pd.concat(parts, ignore_index=True).round(2)
    return table[["person", "sex", "survey_weight", "age", "state"]]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    survey().to_csv(sys.argv[1], index=False, lineterminator="\n")
