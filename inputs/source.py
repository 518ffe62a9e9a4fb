"""From the command's SOURCE and options to studies."""

from dataclasses import replace
from pathlib import Path

from . import examples
from .options import Options
from .study import Study

__all__ = ["Options", "load"]


def load(source: str | Path, options: Options) -> list[Study]:
    """The studies in a source: one for each population."""
    study = examples.study(str(source))
    return [study if options.start is None else replace(study, start=options.start)]
