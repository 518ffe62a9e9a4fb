"""A panel: the states in which people were seen, at the ages at which they were seen."""

import html
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .support.errors import counted
from .support.types import Floats, Ints

# The state of a row at which a person was alive, in a state that is not known.
ALIVE = -1
ALIVE_NAME = "alive, state unknown"
# The key among a frame's `attrs` under which `Panel.to_frame` says what its columns are.
FRAME_KEY = "mcwr panel"
# No age in years is above this.
OLDEST = 125
# How a model's note begins if its fit has failed. Exported models keep it, so it cannot change.
FAILED_FIT = "This model comes from a failed fit."
_SHOWN = 20
_UNIT_NOTE = "Ages and times are in {}, and not in years."
_UNITS = ("hours", "days", "weeks", "months", "quarters")
_UNNAMED = "time units"


@dataclass(frozen=True, kw_only=True)
class Interviews:
    """A panel's rows, sorted by person and then by age.

    A person's first row has a known living state. Ages rise strictly from row to row, but a death
    may have the age of the row before it. A death is its person's last row.
    """

    person: Ints  # The place of each row's person in `People`.
    age: Floats
    state: Ints  # The place among the living and then the absorbing states, or ALIVE.
    # Where a death is known only to lie between two ages, such as those of a calendar year, `age`
    # is the later and this is the earlier, never before the row above. Elsewhere it is NaN.
    earliest: Floats
    covariates: pd.DataFrame  # Floats or text, with missing values, indexed 0, 1, ...
    weight: Floats | None = None  # Not negative. A row's weight is that of the time after it.


@dataclass(frozen=True, kw_only=True)
class People:
    """A panel's people, with their clusters and strata as whole numbers from 0."""

    names: "pd.Index[str]"
    cluster: Ints | None = None  # A cluster lies within one stratum.
    stratum: Ints | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Panel:
    """People who were interviewed more than once, from `read_panel` or `microsim.interviews`.

    Printing it shows the people, the observed transitions, the covariates and what was left out.

    Attributes:
        states: The living states.
        absorbing: The states that end a life.
        interviews: The rows as arrays, which `to_frame` gives as a table.
        people: Each person's identifier, cluster and stratum, as arrays.
        age_name: What the source calls the age.
        notes: What was assumed in reading the source.
        dropped: The numbers of rows that were left out, by reason.
        columns: The source's column for each role.

    Examples:
        >>> import pandas as pd, mcwr
        >>> rows = pd.DataFrame({
        ...     "id": [1, 1, 1, 2, 2], "age": [70, 72, 73.5, 81, 83],
        ...     "state": ["well", "ill", "dead", "well", "well"],
        ... })
        >>> panel = mcwr.read_panel(rows, states=["well", "ill"])
        >>> panel.transitions.loc["well"].tolist()
        [1, 1, 0]
        >>> panel.to_frame().shape
        (5, 3)
    """

    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    interviews: Interviews
    people: People
    # What the file calls the age. A formula may use this name, and "age" unless a covariate has it.
    age_name: str = "age"
    notes: tuple[str, ...] = ()
    # The numbers of rows that were left out, by reason.
    dropped: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def transitions(self) -> pd.DataFrame:
        """How often each state (in the rows) is followed by each at the person's next interview.

        The counts are not weighted, and pool intervals of all lengths. "alive, state unknown" has
        the last row and column, if anyone is seen so.
        """
        state, start = self.interviews.state, followed(self)
        names = [*self.states, *self.absorbing, ALIVE_NAME]
        n = len(names)
        counts = np.bincount(state[start] % n * n + state[start + 1] % n, minlength=n * n)
        counts = counts.reshape(n, n)
        origins = [*range(len(self.states)), *[n - 1] * bool(counts[-1].any())]
        targets = n - (not counts[:, -1].any())
        return pd.DataFrame(
            counts[origins, :targets],
            index=pd.Index([names[at] for at in origins], name="from"),
            columns=pd.Index(names[:targets], name="to"),
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each interview, death and end of follow-up, which `read_panel` reads back.

        The columns are person, the age under `age_name`, and state; earliest_death_age,
        survey_weight, cluster and stratum where the panel has them; and the covariates. The
        frame's `attrs` keep the roles and the order of the states. A file does not, so give
        `states` and `absorbing` again to read one, and the role age unless it is called so.
        """
        rows, people = self.interviews, self.people
        labels = (*self.states, *self.absorbing, ALIVE_NAME)
        own = {
            "person": ("person", people.names.to_numpy()[rows.person]),
            "age": (self.age_name, rows.age),
            "state": ("state", np.array(labels, dtype=object)[rows.state]),
        }
        if not np.isnan(rows.earliest).all():
            own["earliest"] = ("earliest_death_age", rows.earliest)
        if rows.weight is not None:
            own["weight"] = ("survey_weight", rows.weight)
        for role, groups in (("cluster", people.cluster), ("stratum", people.stratum)):
            if groups is not None:
                own[role] = (role, groups[rows.person] + 1)
        cells, roles = {}, {}
        for role, (name, values) in own.items():
            while name in rows.covariates or name in cells:
                name += "_"
            cells[name], roles[role] = values, name
        frame = pd.concat([pd.DataFrame(cells), rows.covariates], axis=1)
        frame.attrs[FRAME_KEY] = {
            "columns": roles,
            "covariates": tuple(rows.covariates),
            "states": self.states,
            "absorbing": self.absorbing,
            "labels": labels,
        }
        return frame

    def __repr__(self) -> str:
        table = f"Observed transitions:\n{self.transitions.to_string()}"
        above, below = (
            "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)
            for lines in (_overview(self), _details(self))
        )
        return "\n\n".join(filter(None, [above, table, below]))

    def _repr_html_(self) -> str:
        # The classes keep a notebook from typesetting a user's dollar signs as mathematics.
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'


def followed(panel: Panel) -> Ints:
    """The rows that another row of the same person follows."""
    person = panel.interviews.person
    return np.flatnonzero(person[1:] == person[:-1])


def unit_notes(panel: Panel) -> tuple[str, ...]:
    """A note on the unit of time, if the column's name or its values show that it is not years."""
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", panel.age_name).lower()
    words, age = re.findall("[a-z]+", name), panel.interviews.age
    # A name such as "age on day of interview" gives no unit.
    named = [u for u in _UNITS if u in name or (u[:-1] in words and "age" not in name)]
    if len(named) == 1 and "year" not in name:
        return (_UNIT_NOTE.format(named[0]),)
    stride = len(age) // 5000 + 1
    begins = followed(panel)[::stride]
    middle, gaps = np.median(age[::stride]), age[begins + 1] - age[begins]
    is_calendar = 1800 <= middle <= 2200
    if (middle > OLDEST and not is_calendar) or (len(gaps) and np.median(gaps) > OLDEST / 2):
        return (_UNIT_NOTE.format(_UNNAMED),)
    return ()


def noted_unit(notes: Iterable[str]) -> str | None:
    """The unit that one of `unit_notes` gives, among the notes of a fit, a model or a result."""
    units = {_UNIT_NOTE.format(unit): unit for unit in (*_UNITS, _UNNAMED)}
    return next((units[note] for note in notes if note in units), None)


def _overview(panel: Panel) -> list[str]:
    """The lines above the table of transitions."""
    rows, people = panel.interviews, panel.people
    deaths = int((rows.state >= len(panel.states)).sum())
    unknown = int((rows.state == ALIVE).sum())
    sizes = [
        counted(len(people.names), "person", "people"),
        counted(len(rows.age) - deaths - unknown, "interview", "interviews"),
        counted(deaths, "death", "deaths"),
    ]
    if unknown:
        sizes.append(f"{counted(unknown, 'row', 'rows')} alive in an unknown state")
    lines = [f"Panel of {', '.join(sizes[:-1])} and {sizes[-1]}"]
    if panel.columns:
        lines.append("Columns: " + ", ".join(f"{r}={name}" for r, name in panel.columns.items()))
    lines.append(
        f"Living states: {', '.join(panel.states)}. Absorbing: "
        f"{', '.join(panel.absorbing) or 'none'}."
    )
    start = followed(panel)
    if len(start):
        gaps = np.diff(rows.age)[start]
        lines.append(
            f"{panel.age_name!r} runs from {rows.age.min():.6g} to {rows.age.max():.6g}, with a "
            f"median of {np.median(gaps):.4g} between a person's rows."
        )
    if once := int((np.bincount(rows.person) == 1).sum()):
        lines.append(f"{counted(once, 'person is', 'people are')} seen only once.")
    design = []
    if rows.weight is not None and len(start):
        weights = rows.weight[start]
        design.append(f"weights from {weights.min():.4g} to {weights.max():.4g}")
    if people.cluster is not None:
        design.append(counted(len(np.unique(people.cluster)), "cluster", "clusters"))
    if people.stratum is not None:
        design.append(counted(len(np.unique(people.stratum)), "stratum", "strata"))
    return lines + [f"Design: {', '.join(design)}."] * bool(design)


def _details(panel: Panel) -> list[str]:
    """The lines below it."""
    rows, lines = panel.interviews, []
    living = rows.state < len(panel.states)
    for name in rows.covariates.columns[:_SHOWN]:
        values = rows.covariates[name][living]
        known = values.dropna()
        if known.empty:
            held = "no values"
        elif pd.api.types.is_numeric_dtype(values):
            held = f"{known.min():.6g} to {known.max():.6g}"
        else:
            levels = sorted(map(str, known.unique()))
            held = ", ".join(levels[:6]) + f" and {len(levels) - 6:,} more" * (len(levels) > 6)
        gaps = len(values) - len(known)
        lines.append(f"  {name}: {held}" + f"; {gaps:,} missing" * bool(gaps))
    if (rest := rows.covariates.shape[1] - _SHOWN) > 0:
        lines.append(f"  and {rest:,} more")
    lines = ["Covariates:", *lines] if lines else []
    if panel.dropped:
        lines += ["Rows left out:", *(f"  {why}: {n:,}" for why, n in panel.dropped.items())]
    return lines + [f"Note: {note}" for note in panel.notes]
