"""The options that describe a file of lives simulated elsewhere."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from ..inputs.formats.lives import lives_of
from ..inputs.options import Options
from ..model.support.errors import InputError
from ..reports.analyses.options import Option
from .parsing import Texts, assignments
from .source import Source
from .streams import input_file


@dataclass(frozen=True)
class Outside:
    """The lives, if there are any, and how their columns and labels map to the study's."""

    path: Path | None
    reading: Options
    columns: dict[str, str]
    states: dict[str, str]

    def read(self, source: Source) -> pd.DataFrame | None:
        """The lives of the population that --where chooses, if there is a file."""
        if self.path is None:
            return None
        try:
            return lives_of(self.path, self.reading, source.options.where)
        except InputError as error:
            message = str(error)
            for name in ("sheet", "encoding", "decimal"):  # Those flags are for SOURCE.
                message = message.replace(f"(--{name} ", f"(--lives-option {name}=")
                message = message.replace(f"(--{name})", f"(--lives-option {name}=...)")
            raise InputError(message) from None


def _option(flag: str, metavar: str, help: str) -> Option:
    return Option(flag, help, metavar, heading="Lives simulated elsewhere")


def outside(
    lives: Annotated[
        Path | None, _option("--lives", "FILE", "Audit these totals, or state histories.")
    ] = None,
    lives_column: Annotated[
        Texts, _option("--lives-column", "NAME=COLUMN", "For a measure, or person, age or state.")
    ] = None,
    lives_state: Annotated[
        Texts,
        _option(
            "--lives-state", "LABEL=STATE", "What a label means; =D if histories stop at death."
        ),
    ] = None,
    lives_option: Annotated[
        Texts, _option("--lives-option", "NAME=VALUE", "The file's sheet, encoding or decimal.")
    ] = None,
) -> Outside:
    """Gather the options."""
    if lives is None and (lives_column or lives_state or lives_option):
        raise InputError("The --lives-... options describe a file of lives. Name it with --lives.")
    reading: dict[str, Any] = assignments("--lives-option", lives_option)
    for name in reading.keys() - {"sheet", "encoding", "decimal"}:
        raise InputError(f"--lives-option takes sheet, encoding or decimal, not {name!r}.")
    lives = None if lives is None else Path(input_file(str(lives)))
    mappings = (
        assignments("--lives-column", lives_column),
        assignments("--lives-state", lives_state),
    )
    return Outside(lives, Options(**reading), *mappings)
