"""A panel: the states in which people were seen, at the ages at which they were seen."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .support.types import Floats, Ints

# The state of a row at which a person was alive, in a state that is not known.
ALIVE = -1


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
    """People who were interviewed more than once, from `read_panel` or `microsim.interviews`."""

    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    interviews: Interviews
    people: People
    # What the file calls the age. A formula may use this name, and "age" unless a covariate has it.
    age_name: str = "age"
    notes: tuple[str, ...] = ()
    # The numbers of rows that were left out, by reason.
    dropped: dict[str, int] = field(default_factory=dict)


def followed(panel: Panel) -> Ints:
    """The rows that another row of the same person follows."""
    person = panel.interviews.person
    return np.flatnonzero(person[1:] == person[:-1])
