"""The check: a verdict on analytic results from another program."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...microsim.runner import Run
from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.rewards.algebra import Measures
from ...model.start import Start
from ...model.support import checks, frames
from ...model.support.errors import InputError, ModelWarning, counted, quoted
from ...model.support.types import Bools, Floats
from ..mixtures.chains import on_shared_ages
from .confirmation import confirm
from .curve_error import curve_errors
from .exact import Candidate, group_values, is_of_survivors, omitted_masses
from .location import agreement, origin
from .reading.claims import Claims
from .reading.digits import decimal_of
from .reading.labels import Vocabulary
from .reading.layouts import claims_in
from .reading.populations import by_population
from .reading.sheet import Sheet
from .result import Check, joined
from .rounded_inputs import Inputs, allowance_of, inputs_of, without_allowance
from .search import Findings, Search

_DECIMALS = "input_decimals={0!r} (--input-decimals {0})"
_OF_SURVIVORS = (
    "In rows with an age and a state, the populations are mixed as among the survivors there, as "
    "in analytic.moments."
)
_NEGLIGIBLE = 0.001  # The probability that a table of a distribution may leave out.


def check(
    model: Model,
    measures: Measures,
    results: frames.Frame,
    *,
    start: Start = None,
    start_age: float | None = None,
    names: Mapping[Any, str | None] | None = None,
    tolerance: float | str | None = None,
    input_decimals: int | Literal["auto", "exact"] = "auto",
    n: float = 200_000,
    seed: int | None = 0,
    threads: int | None = None,
) -> Check:
    """Check analytic results from another program, or from a paper, against the exact values.

    Each number is held to its own printed digits. If any differs, other conventions are searched
    for an explanation, and a simulation tests the exact values that are disputed.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. With None, time in each living
            state and "total".
        results: Statistics by measure, and optionally by starting age and state, in a tidy or a
            wide table; a distribution of one or two measures; or a cohort trace. Numbers that are
            text keep their digits, as from `mcwr.read_results`. A column of floats is taken to
            have the digits of its longest number. For a mixture, a column may name the population
            that each row is of, with "all" or nothing for the whole cohort.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one,
            and otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        names: Our name for each heading or label of the table that differs, as in
            `{"HLE": "mean healthy", "1": "H"}`. None or "" leaves that column or those rows out.
        tolerance: The difference to accept in place of the printed digits: a number, or a
            percentage of the exact value such as "0.1%".
        input_decimals: The decimals to which the model's probabilities, rates or logit
            coefficients were rounded, or "exact". With "auto" they count as rounded if they have
            three to eight decimals, most use the last one, and no tolerance is given.
        n: The number of lives that are simulated if numbers are disputed, over all starts.
        seed: The seed of that simulation. With None, one is picked and reported.
        threads: The number of threads that simulate. By default all processors.

    Returns:
        The verdict, any explanations, and each number beside its exact value.

    Raises:
        InputError: If no number in the table can be checked, it holds several populations that
            are not those of a mixture, or another argument is invalid.

    Examples:
        >>> import mcwr, pandas as pd
        >>> model = mcwr.Model([[0.8, 0.2]], states="alive")
        >>> table = pd.DataFrame({"measure": ["total"], "mean": ["5.000"], "sd": ["4.472"]})
        >>> checked = mcwr.compare.check(model, None, table)
        >>> checked.verdict, checked.explanations
        ('fail', ("timing='start' (--timing start)",))
    """
    problem = on_shared_ages(Problem.of(model, measures, start, start_age))
    run = Run.of(n, seed, threads)
    if not isinstance(input_decimals, str):
        input_decimals = checks.whole("input_decimals", input_decimals, 1, 15)
    elif input_decimals not in ("auto", "exact"):
        raise InputError(
            f"input_decimals must be a number, 'auto' or 'exact', not {input_decimals!r}."
        )
    given = checks.mapping("names", names, "{'HLE': 'healthy'}").items()
    words = Vocabulary(problem, {str(k): "" if v is None else str(v) for k, v in given})
    sheet = Sheet.of(results, words)
    parts = by_population(sheet)
    found = {
        label: _checked(part, tolerance, input_decimals, run)
        for label, part in (parts or {"": sheet}).items()
    }
    result = joined(found, sheet.finish()) if parts else found[""]
    if spare := [name for name in words.names if name not in words.used]:
        words.note(f"The table has no heading or label {quoted(spare)}, so that name was not used.")
    conventions = problem.conventions()
    notes, seed = (*conventions.notes, *words.notes), run.seed if result.verdict == "fail" else None
    return replace(result, conventions=replace(conventions, notes=notes, seed=seed))


def _checked(
    sheet: Sheet, tolerance: float | str | None, input_decimals: int | str, run: Run
) -> Check:
    """The check of rows that are all of one cohort. Its notes go to the sheet's vocabulary."""
    words = sheet.vocabulary
    claims, unread = claims_in(sheet)
    conventions = words.problem.conventions()
    problem = replace(words.problem, measures=words.measures)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        claims, values, errors = _solved(problem, claims, unread)
        if not claims:
            raise sheet.error("\n".join([f"No number in {sheet.name} could be checked.", *unread]))
        compared = _Comparison(problem, claims, values, errors, tolerance)
        compared.allow_for_inputs(input_decimals)
        compared.explain(run)
        if claims.rows[0].statistic.name == "probability" and not compared.differs.any():
            unread += _omitted(problem, claims, values[0])
    if any(is_of_survivors(problem.model, claim.state, claim.age) for claim in claims.rows):
        words.note(_OF_SURVIVORS)
    return Check(
        conventions,
        compared.verdict(bool(unread)),
        compared.findings.explanations,
        tuple(unread),
        compared.table(),
        tuple(compared.sentences(unread)),
    )


def _solved(problem: Problem, claims: Claims, unread: list[str]) -> tuple[Claims, Floats, Floats]:
    """The claims that have an exact value, those `[reading, claim]`, and their errors from a grid.

    `unread` gets the rest.
    """
    parts, places = [], []
    for group, (at, own) in claims.groups.items():
        try:
            values, errors = group_values(Candidate(problem), group, own)
        except InputError as error:
            unread.append(f"Not checked: {_some(own)}. {' '.join(str(error).split())}")
            continue
        defined, given = np.isfinite(values[0]), np.isfinite(own.given)
        for lacking, why in (
            (given & ~defined, "which the model leaves undefined"),
            (defined & ~given, "which is NaN or Inf in the table, but a number in the model"),
        ):
            if lacking.any():
                unread.append(f"Not checked: {_some(own.take(np.flatnonzero(lacking)))}, {why}.")
        known = defined & given
        parts.append(np.vstack([values, errors])[:, known])
        places.append(at[known])
    if not parts:
        return Claims([]), np.zeros((1, 0)), np.zeros(0)
    kept = np.concatenate(places)
    found = np.hstack(parts)[:, kept.argsort()]
    return claims.take(np.sort(kept)), found[:-1], found[-1]


def _omitted(problem: Problem, claims: Claims, exact: Floats) -> list[str]:
    """A sentence if a distribution lacks more than a far tail and points that round to zero."""
    if exact.sum() >= 1 - _NEGLIGIBLE:
        return []
    masses = omitted_masses(problem, claims)
    zero = min(claim.unit for claim in claims.rows) / 2
    if sum(mass for mass in masses.values() if mass > zero) <= _NEGLIGIBLE:
        return []
    point = max(masses, key=masses.__getitem__)
    return [
        f"Not checked: the {1 - exact.sum():.1%} of the exact distribution that the table leaves "
        f"out. The largest part is {claims.rows[0]._replace(at=point).describe()}, which is "
        f"{masses[point]:.3g}."
    ]


def _some(claims: Claims) -> str:
    return claims.rows[0].describe() + f" and {len(claims) - 1:,} more" * (len(claims) > 1)


def _round_off(claims: Claims, values: Floats) -> Floats:
    """What floating point does to a careful program that finds central moments from raw ones."""
    exact, raw = np.abs(values[0]), np.abs(np.nan_to_num(values[1]))
    names = np.array([claim.statistic.name for claim in claims.rows])
    of_roots = np.isin(names, ["sd", "cv"]) * (np.sqrt(exact**2 + 1e-14 * raw**2) - exact)
    return np.asarray(1e-9 * exact + 1e-13 * raw + 1e-12 * claims.size + of_roots)


def _tolerances(tolerance: float | str | None, claims: Claims, exact: Floats) -> Floats:
    if tolerance is None:
        return np.array([claim.unit / 2 for claim in claims.rows])
    text = str(tolerance).strip()
    size = decimal_of(text.removesuffix("%"))
    if size is None or size < 0:
        raise InputError(
            "tolerance must be a number such as 0.01, or a percentage such as '0.1%', not "
            f"{tolerance!r}."
        )
    return float(size) * (np.abs(exact) / 100 if text.endswith("%") else np.ones(len(exact)))


@dataclass
class _Comparison:
    """The claims against their exact values, as the check goes through its stages."""

    problem: Problem
    claims: Claims
    values: Floats
    grid_errors: Floats
    asked: float | str | None  # The user's tolerance.

    def __post_init__(self) -> None:
        self.exact = self.values[0]
        self.difference = self.claims.given - self.exact
        self.round_off = _round_off(self.claims, self.values) + self.grid_errors
        self.tolerance = _tolerances(self.asked, self.claims, self.exact) + self.round_off
        self.curve_errors = np.zeros(len(self.claims))
        if (np.abs(self.difference) > self.tolerance).any():
            off_grid = self.grid_errors == 0
            self.curve_errors = curve_errors(self.problem, self.claims, self.exact, off_grid)
        self.round_off += self.curve_errors
        self.tolerance += self.curve_errors
        self.beyond: Bools = np.abs(self.difference) > self.tolerance
        self.differs = self.beyond
        self.allowance = np.zeros(len(self.claims))
        self.simulated, self.errors = np.full((2, len(self.claims)), np.nan)
        self.assumed: Inputs | None = None  # Inputs that count as rounded.
        self.short: Inputs | None = None  # Inputs that are short, and count as exact by default.
        self.unallowed: list[str] = []  # Sentences on inputs whose rounding is not known.
        self.findings = Findings()
        self.remarks: list[str] = []

    def _with(self, inputs: Inputs) -> tuple[Floats, Bools]:
        allowance = allowance_of(
            inputs, Candidate(self.problem), self.claims, self.exact, self.grid_errors > 0
        )
        return allowance.sizes, allowance.differs(self.difference, self.tolerance, self.exact)

    def allow_for_inputs(self, decimals: int | str) -> None:
        """Work out the allowance, if the inputs count as rounded and a number needs it."""
        if not self.beyond.any() or decimals == "exact":
            return
        inputs = inputs_of(self.problem.model, decimals if isinstance(decimals, int) else None)
        if inputs and (inputs.declared or (inputs.look_rounded and self.asked is None)):
            self.assumed = inputs
            self.allowance, self.differs = self._with(inputs)
        else:
            self.short = inputs
        if self.differs.any():
            self.unallowed = without_allowance(self.problem.model, inputs)

    def explain(self, run: Run) -> None:
        """Search the conventions, locate the difference and simulate what is disputed."""
        if not self.beyond.any():
            return
        failed = bool(self.differs.any())
        # Numbers that are each within their allowance, but not together, must fit without it.
        loose = (np.abs(self.difference) > self.tolerance + self.allowance).any()
        search = Search(
            self.problem, self.claims, self.exact, self.tolerance, self.allowance * loose,
            self.grid_errors,
        )  # fmt: skip
        self.findings = search.run(3 if failed else 1)
        if not failed:
            return
        if not self.findings.explanations:
            room = self.tolerance + self.allowance * loose
            self.remarks += origin(self.problem, self.claims, self.difference, room, self.differs)
            if self.short and self.short.decimals > 1 and not self._with(self.short)[1].any():
                self.remarks.append(
                    f"The inputs were taken as exact. If {self.short.describe()}, that could "
                    "account "
                    f"for every difference: say so with {_DECIMALS.format(self.short.decimals)}."
                )
        found = confirm(self.problem, self.claims, self.exact, self.differs, run)
        self.simulated, self.errors = found.values, found.errors
        self.remarks.append(found.sentence(self.exact, self.claims.given, self.tolerance))

    def verdict(self, partly: bool) -> str:
        """The verdict, if the table was only `partly` checked or not."""
        if self.differs.any():
            return "fail"
        return "inconclusive" if partly or self.findings.explanations else "pass"

    def table(self) -> pd.DataFrame:
        """A row for each claim."""
        rows = self.claims.rows
        result = np.where(
            self.differs, "differs", np.where(self.beyond, "within allowance", "agrees")
        )
        return pd.DataFrame(
            {
                "line": [claim.line for claim in rows],
                "column": [claim.column for claim in rows],
                "statistic": [str(claim.statistic) for claim in rows],
                "measure": [", ".join(claim.measures) for claim in rows],
                "age": self.claims.ages,
                "state": [claim.state for claim in rows],
                "at": [", ".join(f"{value:g}" for value in claim.at) for claim in rows],
                "given": self.claims.given,
                "exact": self.exact,
                "difference": self.difference,
                "tolerance": self.tolerance,
                "allowance": self.allowance,
                "result": result,
                "simulated": self.simulated,
                "standard_error": self.errors,
            }
        )

    def sentences(self, unread: list[str]) -> list[str]:
        """The verdict and what lies behind it."""
        said = [self._headline(bool(unread)), *unread, *self._causes()]
        if self.differs.any():
            said.append(agreement(self.claims, self.differs))
        return said + self._assumptions() + self.unallowed + self.remarks

    def _headline(self, partly: bool) -> str:
        count = len(self.claims)
        held = "the printed digits" if self.asked is None else f"a tolerance of {self.asked}"
        if wrong := np.count_nonzero(self.differs):
            verb = "differs" if wrong == 1 else "differ"
            return (
                f"FAIL: {wrong:,} of {counted(count, 'number', 'numbers')} {verb} from the exact "
                f"values, beyond {held}."
            )
        agree = "the only number agrees" if count == 1 else f"all {count:,} numbers agree"
        agree += f" with the exact values to {held}"
        agree += ", or to the error of a grid" * bool(self.grid_errors.any())
        agree += ", or to the error in following the curves" * bool(self.curve_errors.any())
        if self.assumed and self.beyond.any():
            needy = np.count_nonzero(self.beyond)
            which = "but" if needy == count else f"{needy:,} of them"
            agree += f", {which} only if {self.assumed.describe()}"
        if partly:
            return f"INCONCLUSIVE: only part of the table was checked. In that part, {agree}."
        if self.findings.explanations:
            return f"INCONCLUSIVE: {agree}. Other conventions fit without that allowance."
        return f"PASS: {agree}."

    def _causes(self) -> list[str]:
        found = self.findings
        if found.explanations:
            first, *others = found.explanations
            return [f"Every number would be explained by {first}."] + [
                f"So would it by {text}." for text in others
            ]
        if found.doubtful:
            return [
                f"The numbers would also fit {'; or '.join(found.doubtful)}. They have too few "
                "digits to rule out a coincidence."
            ]
        tried = ", ".join(
            [*found.tried, "mistaken statistics", "a constant"][
                : len(found.tried) + 2 * (not self.claims.is_trace)
            ]
        )
        return [f"No combination of the usual conventions explains every number ({tried})."] * bool(
            self.differs.any()
        )

    def _assumptions(self) -> list[str]:
        said = []
        if self.assumed and self.allowance.any():
            why = "as stated" if self.assumed.declared else "judging by their digits"
            means = np.array([claim.statistic.name == "mean" for claim in self.claims.rows])
            what, sizes = (
                ("a mean", self.allowance * means) if means.any() else ("a result", self.allowance)
            )
            widest = self.claims.rows[at := int(sizes.argmax())]
            said.append(
                f"It is assumed, {why}, that {self.assumed.describe()}. That can move {what} by "
                f"up to {self.allowance[at]:.2g} ({widest.describe()}), which is allowed for. If "
                "the results were computed from these very inputs, give "
                f"{_DECIMALS.format('exact')}."
            )
            if (
                self.differs.any()
                and (np.abs(self.difference) <= self.tolerance + self.allowance).all()
            ):
                said.append(
                    "Each number is within its own allowance, but no one set of rounding errors "
                    "accounts for all of them."
                )
        if self.grid_errors.any():
            widest = self.claims.rows[at := int(self.grid_errors.argmax())]
            said.append(
                "In continuous time, quantiles and indices are read from a density on a grid. Its "
                f"error, of up to {self.grid_errors[at]:.2g} ({widest.describe()}), is added to "
                "their tolerance, and they get no allowance for rounded inputs."
            )
        if self.curve_errors.any():
            widest = self.claims.rows[at := int(self.curve_errors.argmax())]
            said.append(
                "The curves of age are followed as constant pieces. The error of that, of up to "
                f"{self.curve_errors[at]:.2g} ({widest.describe()}), is added to the tolerance. To "
                "tighten it, make the model from its curves with a smaller accuracy= (--accuracy)."
            )
        fine = np.array([claim.fine_unit / 2 for claim in self.claims.rows]) + self.round_off
        short = ~self.beyond & (np.abs(self.difference) > fine + self.allowance)
        if self.asked is None and short.any():
            said.append(
                f"Some numbers agree only because they have fewer digits than others in their "
                f"column: {_some(self.claims.take(np.flatnonzero(short)))}. If trailing zeros were "
                "dropped there, they differ."
            )
        return said
