"""The result of setting lives against exact values."""

import math
from dataclasses import dataclass

import pandas as pd

from ..model.result import Result
from .inference import p_values as testing
from .inference.p_values import Test


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """Exact against simulated values, from `compare.validate` or `compare.audit`.

    Attributes:
        n: The number of lives, from each start that was checked.
        alpha: The most that the chance of a false "fail" can be, over all tests together.
        derived: SD, CV, skewness and the like. They follow from the tests, and add none.
        transitions: For an audit of histories, the test of each move at each age.
        diagnosis: For a failed audit, the causes that were tried, and which explain the lives.
        is_audit: Whether the lives came from another program, and not from mcwr's simulator.
    """

    n: int
    alpha: float
    _tests: tuple[Test, ...]
    derived: pd.DataFrame
    transitions: pd.DataFrame | None = None
    diagnosis: pd.DataFrame | None = None
    is_audit: bool = False

    @property
    def verdict(self) -> str:
        """ "pass", "fail" or "inconclusive"."""
        return testing.verdict(self._tests, self.alpha)

    @property
    def _unread(self) -> list[str]:
        """A sentence for each part of the histories that was not read."""
        return [test.remark for test in self._tests if test.statistic == testing.UNREAD]

    @property
    def explanations(self) -> tuple[str, ...]:
        """The changes to the model or its conventions under which the lives would not fail."""
        if self.diagnosis is None:
            return ()
        return tuple(self.diagnosis.loc[self.diagnosis["explains"], "description"])

    def to_frame(self) -> pd.DataFrame:
        """A row for each test.

        Columns: start, statistic, measure, exact, simulated, standard_error, z, p_value,
        adjusted_p, result, detectable (the error that would be found 9 times in 10) and n_needed
        (where there were too few lives). For a distribution, `simulated` is chi-squared and
        `exact` its degrees of freedom. For "totals unlike path", it is a number of people. History
        that an audit could not read has a row too, which is inconclusive.
        """
        return testing.table(self._tests, self.alpha)

    def sentences(self) -> list[str]:
        """The verdict and what lies behind it, in plain words."""
        frame = self.to_frame()
        frame = frame[frame["statistic"] != testing.UNREAD]
        failed, untested = (frame[frame["result"] == r] for r in ("fail", "inconclusive"))
        risk = f"at a false-alarm rate of {self.alpha * 100:g}%"
        if len(failed):
            said = [f"FAIL: {len(failed)} of {len(frame)} tests reject the exact values, {risk}."]
        elif self.verdict == "pass":
            said = [f"PASS: no test of {len(frame)} rejects the exact values, {risk}."]
        elif self._unread:
            said = ["INCONCLUSIVE: no test fails, but some of the history was not read."]
        else:
            said = ["INCONCLUSIVE: no test fails, but there are too few lives to test every mean."]
        remarks = [test.remark for test in self._tests if test.remark]
        said += [*self._unread, *[text for text in remarks if text not in self._unread][:6]]
        if len(failed):
            return said + self._causes()
        means = frame[(frame["statistic"] == "mean") & (frame["detectable"] > 0)]
        worst = means.groupby("measure", sort=False)["detectable"].max()
        if len(worst):
            sizes = ", ".join(
                f"{name} {float(f'{size:.2g}'):,.10g}" for name, size in worst.head(6).items()
            )
            said.append(f"An error in a mean is found 9 times in 10 if it is this large: {sizes}.")
        if self.verdict == "inconclusive" and (untested["statistic"] == "mean").any():
            untested = untested[untested["statistic"] == "mean"]
        if len(untested):
            which = "means" if (untested["statistic"] == "mean").all() else "tests"
            needed = untested["n_needed"].max()
            remedy = f"they need up to {needed:,.0f} lives" if needed < math.inf else "see above"
            said.append(f"Inconclusive {which}: {len(untested)}; {remedy}.")
        return said

    def _causes(self) -> list[str]:
        if not self.is_audit:
            return ["Try another seed. If that fails too, it is a fault in mcwr: please report it."]
        if self.diagnosis is None:
            return []
        if not self.explanations:
            tried = ", ".join(dict.fromkeys(self.diagnosis["cause"]))
            return [f"None of the usual causes explains the lives ({tried})."]
        return [f"The lives would be explained by {text}." for text in self.explanations]

    def _title(self) -> str:
        return (
            f"Exact values against {self.n:,} {'outside' if self.is_audit else 'simulated'} lives"
        )

    def _tables(self) -> list[pd.DataFrame]:
        frame = self.to_frame().round({"z": 2})
        columns = ["statistic", "measure", "exact", "simulated", "standard_error", "z", "result"]
        return [frame[["start"] * (frame["start"].nunique() > 1) + columns]]

    def _remarks(self) -> list[str]:
        return self.sentences()

    def __repr__(self) -> str:
        return self._text(None)
