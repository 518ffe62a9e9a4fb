"""The result of checking a table of analytic results."""

from dataclasses import dataclass

import pandas as pd

from ...model.result import Result

_MOST_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Check(Result):
    """Results from another program against the exact values, from `compare.check`.

    Attributes:
        conventions: The timing, last-age rule and start, with notes on how the table was read.
        verdict: "fail" if a number differs. Otherwise "inconclusive" if some were not checked, or
            if they fit other conventions better than they fit rounded inputs; and else "pass".
        explanations: The simplest changes of convention under which every number would agree,
            with the options that reproduce them. The numbers cannot tell several apart.
        unread: A sentence for each column, and each kind of row, that was not checked.

    Examples:
        >>> import mcwr, pandas as pd
        >>> model = mcwr.Model([[0.8, 0.2]], states="alive")
        >>> table = pd.DataFrame({"measure": ["total"], "mean": ["4.50"], "sd": ["4.47"]})
        >>> checked = mcwr.compare.check(model, None, table)
        >>> checked.verdict, checked.to_frame()["tolerance"].round(3).tolist()
        ('pass', [0.005, 0.005])
    """

    verdict: str
    explanations: tuple[str, ...]
    unread: tuple[str, ...]
    _frame: pd.DataFrame
    _sentences: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each number that was checked.

        Columns: line and column (its place in the table), statistic, measure, age and state (of
        the start, or in a trace the state that is counted), at (the cycle of a trace, or the point
        of a distribution), given, exact, difference, tolerance, allowance (for rounded inputs, and
        0 where none was needed), result ("agrees", "within allowance" or "differs"), and for a
        number that differs, simulated and standard_error.
        """
        return self._frame.copy()

    def sentences(self) -> list[str]:
        """The verdict and what lies behind it, in plain words."""
        return list(self._sentences)

    def _title(self) -> str:
        return f"Exact values against {len(self._frame):,} given results"

    def _tables(self) -> list[pd.DataFrame]:
        frame = self._frame
        order = frame["result"].map({"differs": 0, "within allowance": 1, "agrees": 2})
        shown = frame.loc[order.sort_values(kind="stable").index[:_MOST_SHOWN]]
        optional = ["measure", "age", "state", "at", "allowance", "simulated", "standard_error"]
        empty = [
            name for name in optional if (shown[name].isna() | shown[name].isin(["", 0])).all()
        ]
        return [shown.drop(columns=["line", "column", *empty])]

    def _remarks(self) -> list[str]:
        more = (
            f"The table shows {_MOST_SHOWN} of the numbers, with any that differ first. "
            "to_frame() (--format csv) has them all."
        )
        return self.sentences() + [more] * (len(self._frame) > _MOST_SHOWN)
