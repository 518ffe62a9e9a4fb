"""A table of interviews as a `Panel`."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ....model.panel import ALIVE, Interviews, Panel, People
from ....model.support import checks
from ....model.support.errors import InputError
from ...options import Options
from ...tables.cells import is_missing
from ...tables.populations import combined
from ...tables.reading import Source, read_table


def read_panel(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    states: checks.Names | None = None,
    absorbing: checks.Names = (),
    unknown: checks.Names = (),
) -> Panel:
    """A panel survey with a row for each interview.

    Args:
        source: The path of a table, or a data frame.
        columns: The columns for the roles person, age, state, weight, cluster and stratum.
        states: The living states, in order.
        absorbing: The states that end a life.
        unknown: The codes for alive in a state that is not known.

    Returns:
        The panel.

    Raises:
        InputError: If a column is not found, or a life goes on after death.

    Examples:
        >>> import pandas as pd, mcwr
        >>> rows = pd.DataFrame({"id": [1, 1], "age": [70, 72], "state": ["well", "dead"]})
        >>> mcwr.read_panel(rows, absorbing="dead").states
        ('well',)
    """
    options = Options(columns=columns or {})
    table = read_table(source, options)
    usual = {"person": ("id", "person", "ptnum"), "age": ("age", "time"), "state": ("state",)}
    at = {role: table.column(name) for role, name in options.columns.items()}
    for role, names in usual.items():
        if (found := table.role(role, options.columns, *names)) is None:
            raise table.lacks(f"the {role}", role)
        at[role] = found
    dead, alive = checks.names("absorbing", absorbing), checks.names("unknown", unknown)
    codes, labels = table.groups(at["state"])
    seen = [name for name in labels if not is_missing(name) and name not in dead + alive]
    seen.sort(key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name.casefold()))
    living = tuple(seen) if states is None else checks.names("states", states)
    place = {name: k for k, name in enumerate(living + dead)} | dict.fromkeys(alive, ALIVE)
    state = np.array([place.get(name, -2) for name in labels])[codes]
    person, people = table.distinct(at["person"])
    age = table.numbers(at["age"], missing=True)
    rows = np.lexsort((state >= len(living), age, person))
    rows = rows[(state[rows] != -2) & ~np.isnan(age[rows])]
    known = pd.Series((state[rows] >= 0) & (state[rows] < len(living)))
    rows = rows[known.groupby(person[rows]).cumsum().to_numpy() > 0]
    died = state[rows] >= len(living)
    after = pd.Series(died).groupby(person[rows]).cumsum().to_numpy() > died
    if (after & ~died).any():
        raise InputError("A person is alive after death. Correct the rows.")
    rows = rows[~after]
    kept, first, who = np.unique(person[rows], return_index=True, return_inverse=True)
    covariates = {}
    for column in set(range(len(table.columns))) - set(at.values()):
        values, words = table.parse(column)
        if words.any():
            values = np.array([np.nan if is_missing(t) else t for t in table.text(column)], object)
        covariates[table.title(column)] = values[rows]
    design = {r: table.groups(at[r])[0][rows[first]] for r in ("stratum", "cluster") if r in at}
    return Panel(
        states=living,
        absorbing=dead,
        interviews=Interviews(
            person=who,
            age=age[rows],
            state=state[rows],
            earliest=np.full(len(rows), np.nan),
            covariates=pd.DataFrame(covariates, index=pd.RangeIndex(len(rows))),
            weight=table.numbers(at["weight"])[rows] if "weight" in at else None,
        ),
        people=People(
            names=pd.Index(people)[kept],
            cluster=combined(list(design.values())) if "cluster" in design else None,
            stratum=combined([design["stratum"]]) if "stratum" in design else None,
        ),
        age_name=table.title(at["age"]),
    )
