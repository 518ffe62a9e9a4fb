"""How an option is declared, the options that analyses share, and a study's parts as arguments."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from ...inputs.mixing import starting_age
from ...inputs.studies.study import Study
from ...model.populations.mixture import Mixture
from ...model.result import measure_index
from ...model.rewards.algebra import Reward

# What the command line makes of an option's text.
Form = Literal[
    "names",  # A tuple of names, from A,B.
    "repeated names",  # The same, and the option may be repeated.
    "numbers",  # A tuple of numbers.
    "counts",  # A tuple of whole numbers, which may be written 1e6 or 1,000,000.
    "lives",  # One such number, of at least 1.
    "lives or none",  # The same, or 0.
    "seed",  # The seed, or else one picked for all populations, so that it repeats the whole run.
]


@dataclass(frozen=True)
class Option:
    """A command's option, written as `name: Annotated[type, Option(...)] = default`.

    Attributes:
        metavar: What stands for its value in the help.
        form: How its text is read. Without one, the type is str, int, float, bool or Path.
        required: Whether the command needs it. A report still uses the default.
        heading: Where the help lists it, if not among the command's own options.
        short: A second flag, such as -o.
    """

    flag: str
    help: str
    metavar: str | None = None
    form: Form | None = None
    required: bool = False
    heading: str | None = None
    short: str | None = None


Lives = Annotated[int, Option("-n", "The number of lives, such as 1e6.", "N", "lives")]
Seed = Annotated[
    int | None, Option("--seed", "By default one is picked and reported.", form="seed")
]
Threads = Annotated[int | None, Option("--threads", "By default all processors.")]
Alpha = Annotated[
    float, Option("--alpha", "The family-wise type I error: that of all tests together.")
]
Measure = Annotated[str | None, Option("--measure", "By default the first.", "NAME")]
Pair = Annotated[
    tuple[str, ...],
    Option("--pair", "The two measures to take; by default the first two.", "A,B", "names"),
]
Grid = Annotated[
    float | None,
    Option(
        "--grid",
        "Round each step's value to this, if the values have no common unit. In continuous time, "
        "the width of a density's cells.",
    ),
]
Compensate = Annotated[
    str | None,
    Option(
        "--compensate",
        "Where a change in a probability is offset: stay, proportional or a state.",
        "WHAT",
    ),
]


def cohort(study: Study) -> dict[str, Any]:
    """The study's start, as arguments."""
    return {"start": study.start, "start_age": study.start_age}


def by_age(study: Study) -> dict[str, Any]:
    """For results by age: a mixture's begin at the study's start, where its shares hold."""
    if not isinstance(study.model, Mixture) or (age := starting_age(study)) == study.model.ages[0]:
        return {}
    return {"start_age": age}


def survey(study: Study) -> dict[str, Any]:
    """The study's sample size and how to read it, as arguments."""
    if study.sample_size is None:
        return {}
    return {"sample_size": study.sample_size, "pooled": study.pooled}


def one_measure(study: Study, name: str | None) -> dict[str, Reward]:
    """The measure called `name`, or else the first."""
    names = list(study.measures)
    chosen = names[0 if name is None else measure_index(names, name)]
    return {chosen: study.measures[chosen]}
