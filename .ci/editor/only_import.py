"""After `import mcwr` alone, results have their types and mistakes are marked.

The check fails both ways: on an error in any other line, and on an `ignore` that hides none.
"""

from typing import reveal_type

import mcwr

model = mcwr.examples.italy("ADL")
reveal_type(mcwr.analytic.joint(model), expected_text="Joint")
reveal_type(mcwr.microsim.simulate(model, n=1e6), expected_text="Cohort")
reveal_type(mcwr.compare.validate(model), expected_text="Validation")
reveal_type(mcwr.reports.figures.states(model), expected_text="Figure")

print(mcwr.Modle)  # pyright: ignore[reportAttributeAccessIssue]
print(mcwr.analytic.joint(model).varience)  # pyright: ignore[reportAttributeAccessIssue]
mcwr.rewards.occupancy("H", timing="middle")  # pyright: ignore[reportArgumentType]
mcwr.from_life_table([0, 1], qx=[0.5, 1], last_age="closed")  # pyright: ignore[reportArgumentType]
