"""An ordinary script, in which an editor should mark nothing."""

import pandas as pd

import mcwr
from mcwr import analytic, compare, microsim, reports, rewards
from mcwr.distributions import Gamma, Normal
from mcwr.rewards import occupancy

P = [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2]]
model = mcwr.Model(P, ages=range(50, 100), states=["H", "U"], last_age="open")
utility = pd.Series([0.7, 0.6], index=["50-74", "75+"])
care = rewards.value({"U": Gamma(mean=12_000, sd=6_000)})
measures = {
    "healthy": occupancy("H", timing="mid", ages=(50, 65)),
    "unhealthy": occupancy(["U"]),
    "QALY": rewards.value({"H": Normal(0.9, 0.1), "U": utility}, partial="chance"),
    "cost": (2 * care + rewards.transition_value({("H", "U"): 3_000})).discounted(0.03),
}
start = {"H": 0.9, "U": 0.1}

print(analytic.moments(model, measures).to_frame().head())
print(analytic.summary(model, measures, start={(50, "H"): 0.6, (60, "U"): 0.4}).mean["cost"])
print(analytic.joint(model, measures, start="stable").inequality("manhattan"))

lives = microsim.lives(model, measures, n=1e4, start=start, seed=1)
print(compare.audit(model, measures, lives, start=start).verdict)
reports.save_figure(reports.figures.joint(analytic.joint(model)), "joint.png")
