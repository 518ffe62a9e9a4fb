"""The Markov chain: transition probabilities by age."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from .arguments import KeptAx, age_steps, checked_ax, checked_durations
from .populations.scaling import Chosen, Scale, Scaling, repeated
from .probabilities import closed, living_rows, require_mortal, rescale
from .reshaping.endings import warn_of_ending
from .reshaping.old_ages import extrapolated
from .reshaping.rows import REFINED, Reshaped, Rows
from .reshaping.wide_steps import refined
from .states import StateSpace
from .support import checks, labels
from .support.errors import InputError, unknown, warn
from .support.limits import MAX_STATES, require_memory
from .support.types import Floats, LastAge, Time, frozen

LAST_AGES: tuple[LastAge, ...] = get_args(LastAge)
AGE_TOLERANCE = 1e-6
# The share of a cohort that may be made to die at the last age without a warning.
NEGLIGIBLE = 0.001
# Marks the notes that hold only while the last age is open.
OPEN_GROUP = "reach the open age group"
_SCALE_ADVICE = (
    " A cause of death can be scaled for all levels together, if they have the same survival. For "
    "other changes, give a study's scenario its own model.prevalence or model.survival."
)
OF_PREVALENCE = "This model comes from prevalence"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """A Markov chain with transition probabilities `P[age, from, to]`, living states first.

    A model is checked when it is made, and cannot be changed afterwards. Time is in the unit of the
    ages. Data frames, of pandas or polars, are arranged by their labels. A polars frame has its row
    labels in a column of text, or in one called age, state, from or to.

    `mcwr.from_rates(..., time="continuous")` makes a model in continuous time. Its steps are age
    intervals, and its `P` gives the state at the end of each.

    Args:
        P: For each age, a matrix with a row for each living state, or for every state, and a column
            for every state. A single matrix serves all ages. Rows within 0.002 of a sum of 1 are
            rescaled, with a note.
        ages: The age at which each step begins. By default they count up from 0.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age.
        step: The length of the last step. By default that of the one before, or 1.
        ax: The time lived in a step by those who die in it, as one number or by age. It is used by
            the half-cycle correction, `timing="mid"`. By default half the step.
        prevalence: The shares `[age, state]` of the living, which become the default start.
        durations: For each living state, how many durations have rows and columns of their own in
            `P`. `mcwr.from_durations` sets this up.
        notes: Remarks to show with every result.

    Attributes:
        P: The probabilities `[age, from, to]`, with rows for the living states only.
        ages: The age at which each step begins.
        steps: The length of each step.
        ax: The time lived in each step by those who die in it.
        states: The names of the living states.
        absorbing: The names of the states that end a life.
        last_age: The rule for the last age.
        prevalence: The shares `[age, state]`, or None.
        durations: The number of durations of each living state.
        notes: Remarks on how the model was read or made.

    Raises:
        InputError: If a probability is missing or negative, a row does not sum to 1, the shapes do
            not fit the states and ages, or some people never die under `last_age="open"`.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.8, 0.1, 0.1], [0.2, 0.5, 0.3]], states=["H", "U"])
        >>> model.P.shape, model.absorbing, model.last_age
        ((1, 2, 3), ('D',), 'open')
    """

    P: Floats
    ages: Floats
    steps: Floats
    ax: Floats
    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    last_age: LastAge
    prevalence: Floats | None
    durations: tuple[int, ...]
    notes: tuple[str, ...]

    def __init__(
        self,
        P: ArrayLike,
        *,
        ages: Iterable[float] | None = None,
        states: checks.Names,
        absorbing: checks.Names = ("D",),
        last_age: LastAge | None = None,
        step: float | None = None,
        ax: ArrayLike | None = None,
        prevalence: ArrayLike | None = None,
        durations: Sequence[int] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        fields = vars(self)
        fields["states"] = checks.ordered_names("states", states)
        fields["absorbing"] = checks.ordered_names("absorbing", absorbing)
        checks.names("states with absorbing", self.states + self.absorbing)
        fields["durations"] = checked_durations(durations, self.states)
        living = checks.whole("The number of living states", sum(self.durations), 1, MAX_STATES)

        table = labels.matrices("P", P, self.phases, self.absorbing)
        if table.ndim not in (2, 3):
            raise InputError(f"P has shape {table.shape}. Arrange it as P[age, from, to].")
        table = living_rows(table, living, living + len(self.absorbing))
        fields["ages"], fields["steps"] = age_steps(
            ages, step, len(table) if table.ndim == 3 else 1
        )
        if table.ndim == 2:
            require_memory(16 * table.size * len(self.ages), "This model", "Use fewer ages.")
            table = np.repeat(table[None], len(self.ages), axis=0)
        if len(table) != len(self.ages):
            raise InputError(
                f"P has {len(table)} ages, but ages lists {len(self.ages)}. "
                "Give the age at which each step begins, one for each matrix."
            )
        note = rescale(
            table,
            lambda at: f"age {self.ages[at[0]]:g}, from {self.phases[at[1]]}",
            self.phases + self.absorbing,
        )
        fields["P"] = frozen(table)
        fields["ax"] = checked_ax(ax, self.ages, self.steps)
        fields["prevalence"] = None if prevalence is None else self._shares(prevalence)
        notes = [notes] if isinstance(notes, str) else notes
        fields["notes"] = (*notes, note) if note else tuple(notes)
        default = "open" if len(self.ages) == 1 else "close"
        fields["last_age"] = checks.choice(
            "last_age", default if last_age is None else last_age, LAST_AGES
        )
        self._check_last_age(chosen=last_age is not None)

    def _shares(self, prevalence: ArrayLike) -> Floats:
        shares = labels.by_states(
            "prevalence", labels.by_ages("prevalence", prevalence, self.ages), self.states
        )
        if shares.shape != (len(self.ages), len(self.states)):
            raise InputError(
                f"prevalence has shape {shares.shape}. Give one row for each of the "
                f"{len(self.ages)} ages and one column for each of the {len(self.states)} states."
            )
        rescale(shares, lambda at: f"prevalence at age {self.ages[at[0]]:g}", self.states)
        return frozen(shares)

    def _check_last_age(self, chosen: bool) -> None:
        if self.last_age == "open":
            self._require_mortal()
        elif self.last_age == "close" and not self.absorbing:
            raise InputError(
                "last_age='close' needs an absorbing state. Add one, or choose 'truncate'."
            )
        elif not chosen:
            alive = np.eye(len(self.phases))[0]
            for row in self.P:
                alive = alive @ row[:, : len(alive)]
            if alive.sum() > NEGLIGIBLE:
                last, rules = self.ages[-1], "'open', 'truncate' or 'drop'"
                if self.time == "continuous":
                    last, rules = last + self.steps[-1], "'open' or 'truncate'"
                warn_of_ending(
                    f"{alive.sum():.2%} of a cohort that starts in {self.states[0]!r} would "
                    f"outlive the last age, {last:g}, and is made to die there. Set "
                    f"last_age (--last-age) to 'close', {rules} to choose.",
                    "close" if self.time == "discrete" and len(self.ages) > 1 else None,
                )

    def _require_mortal(self) -> None:
        require_mortal(self.P[-1], self.phases, f"age {self.ages[-1]:g}")

    @property
    def time(self) -> Time:
        """Whether people move in steps ("discrete") or at any moment ("continuous")."""
        return "discrete"

    @property
    def rates(self) -> Floats | None:
        """In continuous time, the mean intensities `[age, from, to]` in each age interval.

        The diagonal holds zeros. A model in steps has None.
        """
        return None

    def discretize(self, step: float | None = None) -> "Model":
        """The model in steps that has the same probabilities at the ages where steps begin.

        Args:
            step: The length of a step. By default the steps are the model's age intervals. If the
                model ends within a step, that last step is shorter.

        Returns:
            A model in discrete time, with the same rule for the last age.

        Raises:
            InputError: If the model is already in steps, or `step` is not a positive number.

        Examples:
            >>> import mcwr
            >>> model = mcwr.from_rates([[0, 0.1]], states="alive", time="continuous")
            >>> model.discretize(5).P.round(4).tolist()
            [[[0.6065, 0.3935]]]
        """
        raise InputError(
            "This model is already in steps. discretize takes one in continuous time, as from "
            "mcwr.from_rates(..., time='continuous')."
        )

    def extrapolate(self, to: float = 120) -> "Model":
        """The model with its old ages continued by the trend of its last ten years.

        A life table follows Kannisto's curve, and a multistate model a straight line in the
        log-odds of each transition. An open last age stands for all older ages, and its life
        expectancy is kept. Under the other rules the last row is one step like the rest. Values
        by age that suited this model suit the new one, and keep their last value.

        Args:
            to: The age at which the new last step begins, or the next at which a step does.

        Returns:
            A model with the same rule for the last age, and a note on what was assumed.

        Raises:
            InputError: If the model is in continuous time, comes from `from_prevalence`, or has too
                few ages to show a trend.

        Examples:
            >>> import mcwr
            >>> table = mcwr.from_life_table(
            ...     [75, 80, 85], lx=[100, 88, 70], ex=[14.2, 10.8, 7.9], last_age="open"
            ... )
            >>> table.extrapolate(110).ages.tolist()[2:]
            [85.0, 90.0, 95.0, 100.0, 105.0, 110.0]
        """
        to = checks.number("The age to extrapolate to", to)
        if (origin := origin_of(self)) and origin.how == "refine" and origin.before is not None:
            # The trend is taken from the table's own rows, so that the order does not matter.
            notes = [note for note in self.notes if not note.startswith(REFINED)]
            return origin.before.replace(notes=notes).extrapolate(to).refine(origin.value)
        found = extrapolated(self._rows("extrapolate"), to)
        if found is None:
            said = f"Nothing is extrapolated: the model's own steps already cover age {to:g}."
            return self.replace(notes=(*self.notes, said))
        notes = [note for note in self.notes if OPEN_GROUP not in note]
        return self._reshaped(found, notes, False, to)

    def refine(self, step: float = 1) -> "Model":
        """The model with its wide steps cut into shorter ones.

        A life table keeps its lx, Lx and life expectancies at its own ages. A multistate model
        takes the root of each matrix, which keeps the shares in each state at those ages. Values
        by age that suited this model suit the new one.

        Args:
            step: The length of the new steps. Each wider step must be a multiple of it.

        Returns:
            A model with the same rule for the last age, and a note on what was assumed.

        Raises:
            InputError: If the model is in continuous time, comes from `from_prevalence` or has
                durations, if `step` does not divide its steps, or if a matrix has no valid root.

        Examples:
            >>> import mcwr
            >>> table = mcwr.from_life_table([80, 85], lx=[100, 70], ex=[9, 7], last_age="open")
            >>> table.refine().ages.tolist()
            [80.0, 81.0, 82.0, 83.0, 84.0, 85.0]
        """
        step, rows = checks.positive("The step to refine to", step), self._rows("refine")
        if not self._space.is_plain and self.steps.max() > step + AGE_TOLERANCE:
            raise InputError(
                "A model with durations cannot be refined, because they are counted in its steps. "
                "Keep its steps, or give mcwr.from_durations the probabilities of shorter ones."
            )
        own = table_ages(self)
        found = refined(rows, step, (self.ages if own is None else own)[-1])
        if found is None:
            said = f"Nothing is refined: no step is longer than {step:.4g}."
            return self.replace(notes=(*self.notes, said))
        return self._reshaped(found, self.notes, True, step)

    def scaled(
        self,
        transitions: Chosen,
        factor: float,
        *,
        ages: checks.Window = None,
        scale: Scale | None = None,
    ) -> "Model":
        """The model with the risk of some transitions multiplied by a factor.

        Args:
            transitions: A list of transitions, each as (from, to). The name of an absorbing state
                stands for all transitions into it.
            factor: The multiplier, such as 0.8 for a risk that is 20% lower.
            ages: A window `(from, to)` of exact ages, either of which may be None. A step that it
                cuts gets the change in proportion to its time inside. An open last step is
                repeated until the window's ends are reached.
            scale: What is multiplied. With "probability", the default in steps, staying takes up
                the change. With "hazard", the only scale in continuous time, the ways out of a
                state compete within each step, and a factor of 0 removes a cause of death. With
                "odds", the state's other probabilities keep their proportions.

        Returns:
            A model with the same rule for the last age, and a note on what was changed.

        Raises:
            InputError: If a state is unknown, the probabilities of leaving a state would pass 1,
                some people would never die, or the model comes from `from_prevalence`.

        Examples:
            >>> import mcwr
            >>> model = mcwr.Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
            >>> model.scaled([("H", "U")], 0.8).P[0, 0].round(2).tolist()
            [0.74, 0.16, 0.1]
        """
        return self._scaled(Scaling.of(self._space, self.time, transitions, factor, ages, scale))

    def _scaled(self, change: Scaling) -> "Model":
        if self._is_of_prevalence and change.is_of_life_table(self._arrays):
            assert self.prevalence is not None
            rows, note = change.under_prevalence(self._arrays, self.prevalence)
        else:
            rows, note = change.in_steps(self._rows("scale"))
        return self._with_rows(rows, self._notes_before(note))

    def _lengthened(self, age: float) -> "Model":
        if self.last_age != "open" or age <= self.ages[-1] + AGE_TOLERANCE:
            return self
        model = self._with_rows(repeated(self._arrays, age), self.notes)
        vars(model)["_origin"] = Origin(
            self.ages if (own := table_ages(self)) is None else own, self, "repeat", age
        )
        return model

    def _with_rows(self, rows: Rows, notes: Iterable[str]) -> "Model":
        at = np.arange(len(rows.ages)).clip(max=len(self.ages) - 1)
        model = self.replace(
            P=rows.P, ages=rows.ages, step=rows.steps[-1], ax=KeptAx(rows.ax),
            prevalence=None if self.prevalence is None else self.prevalence[at], notes=notes,
        )  # fmt: skip
        if len(model.ages) > len(self.ages):  # Values by age that suited this model suit that.
            vars(model).setdefault("_origin", Origin(self.ages))
        return model

    def _notes_before(self, change: str) -> list[str]:
        """The notes and that of a `change`, after which a share of survivors no longer holds."""
        dated = ("Before scaling, " * (OPEN_GROUP in n and n[0].isdigit()) + n for n in self.notes)
        return [*dated, change]

    def _rows(self, verb: str) -> Rows:
        if self.time == "continuous":
            raise InputError(
                f"{verb} needs a model in steps, and this one is in continuous time. Put it in "
                "steps first, with model.discretize() (--time discrete)."
            )
        if self._is_of_prevalence:
            raise InputError(
                f"{OF_PREVALENCE}, so its transitions are not those of people. First {verb} its "
                "life table, and then add the prevalence (mcwr.from_prevalence, --prevalence)."
                + (_SCALE_ADVICE if verb == "scale" else "")
            )
        return self._arrays

    @property
    def _is_of_prevalence(self) -> bool:
        return any(note.startswith(OF_PREVALENCE) for note in self.notes)

    @property
    def _arrays(self) -> Rows:
        return Rows(
            self.P, self.ages, self.steps, self.ax, self.last_age, self.phases, self.absorbing,
            vars(self).get("_open_group"),
        )  # fmt: skip

    def _reshaped(
        self, found: Reshaped, notes: Iterable[str], is_refined: bool, value: float
    ) -> "Model":
        rows, own = found.rows, table_ages(self)
        at = self.ages.searchsorted(rows.ages + AGE_TOLERANCE) - 1
        model = self.replace(
            P=rows.P, ages=rows.ages, step=rows.steps[-1], ax=KeptAx(rows.ax),
            prevalence=None if self.prevalence is None else self.prevalence[at],
            notes=(*notes, found.note, *found.doubts),
        )  # fmt: skip
        how: Literal["refine", "extrapolate"] = "refine" if is_refined else "extrapolate"
        vars(model)["_origin"] = Origin(self.ages if own is None else own, self, how, value)
        if "_open_group" in vars(self):
            mark_open_group(model, model.ages[-1])
        for doubt in found.doubts:
            warn(doubt)
        return model

    @property
    def phases(self) -> tuple[str, ...]:
        """Names of the rows of `P`: the living states, split by duration if that matters."""
        return self._space.phases

    @cached_property
    def _space(self) -> StateSpace:
        return StateSpace.of_durations(self.states, self.absorbing, self.durations)

    @cached_property
    def _applied(self) -> Floats:
        if self.last_age != "close":
            return self.P
        return frozen(np.concatenate([self.P[:-1], closed(self.P[-1:])]))

    def replace(self, **changes: Any) -> "Model":
        """A copy with some of the constructor's arguments changed.

        A last step that was as long as the one before stays so under new `ages`.

        Args:
            **changes: Any arguments of `Model`, by name. In continuous time `rates` takes the place
                of `P`. Rates that change within an age interval are scaled to the new mean.

        Returns:
            The new model, checked like any other.

        Raises:
            InputError: If an argument is unknown, or the changed model is not valid.

        Examples:
            >>> import mcwr
            >>> mcwr.examples.italy().replace(last_age="open").last_age
            'open'
        """
        arguments = {
            "P": self.P,
            "ages": self.ages,
            "states": self.states,
            "absorbing": self.absorbing,
            "last_age": self.last_age,
            "step": self.steps[-1],
            "ax": None if np.array_equal(self.ax, self.steps / 2) else KeptAx(self.ax),
            "prevalence": self.prevalence,
            "durations": self.durations,
            "notes": () if "P" in changes else self.notes,
        }
        if len(self.ages) > 1 and self.steps[-1] == self.steps[-2] and "ages" in changes:
            ages, steps = age_steps(changes["ages"], None, len(self.ages))
            changes["ages"] = None if changes["ages"] is None else ages
            arguments["step"] = steps[-1] if len(ages) > 1 else self.steps[-1]
        if changes.get("last_age", "open") != "open" and "P" not in changes:
            arguments["notes"] = [note for note in self.notes if OPEN_GROUP not in note]
        for name in changes.keys() - arguments.keys():
            raise unknown("argument", name, arguments)
        model, origin = Model(**(arguments | changes)), origin_of(self)
        if origin is not None and np.isin(self.ages[-1], model.ages):
            vars(model)["_origin"] = origin if changes.keys() <= {"notes"} else Origin(origin.ages)
        if (group := vars(self).get("_open_group")) is not None and group in model.ages:
            mark_open_group(model, group)
        return model

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of everything that affects results."""
        digest = hashlib.sha256(
            repr((self.states, self.absorbing, self.last_age, self.durations)).encode()
        )
        for array in (self.P, self.ages, self.steps, self.ax, self.prevalence):
            if array is not None:
                # Adding 0.0 turns -0.0 into 0.0, whose bytes differ.
                digest.update((array + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and copying drop the read-only flag.
        vars(self).update(
            {key: frozen(v) if isinstance(v, np.ndarray) else v for key, v in state.items()}
        )

    def __repr__(self) -> str:
        step = f"{self.steps[0]:g}" if np.ptp(self.steps) == 0 else "uneven"
        return (
            f"Model(states={list(self.states)}, absorbing={list(self.absorbing)}, "
            f"ages {self.ages[0]:g} to {self.ages[-1]:g}, step {step}, last_age={self.last_age!r})"
        )


@dataclass(frozen=True)
class Origin:
    """What a model that was extrapolated or refined remembers."""

    ages: Floats  # Those that it had at first.
    before: Model | None = None  # The model that was reshaped, unless this one has changed since.
    how: Literal["extrapolate", "refine", "repeat"] = "extrapolate"
    value: float = 0.0  # The step to which it was refined, or else the age that it was to reach.


def mark_open_group(model: Model, age: float) -> None:
    """Let a new model remember that its steps from `age` on stand for a life table's open group."""
    if model.last_age == "open":
        vars(model)["_open_group"] = float(age)


def origin_of(model: Model) -> Origin | None:
    """How `model` was extrapolated or refined, if it was."""
    return vars(model).get("_origin")


def table_ages(model: Model) -> Floats | None:
    """The ages that `model` had at first, if it has been extrapolated or refined."""
    origin = origin_of(model)
    return None if origin is None else origin.ages


def space_of(model: Model) -> StateSpace:
    """How the model's states map to the rows and columns of its P."""
    return model._space


def applied(model: Model) -> Floats:
    """`P` as it is applied: with its last row closed, if the rule says so."""
    return model._applied


def lengthened(model: Model, age: float) -> Model:
    """The same model, with an open last step or interval repeated up to `age`."""
    return model._lengthened(age)


def age_index(model: Model, age: float, name: str = "start_age") -> int:
    """The step that begins at `age`, which an error calls `name`."""
    ages = model.ages
    index = int(np.abs(ages - checks.number(name, age)).argmin())
    if abs(ages[index] - age) > AGE_TOLERANCE:
        intervals = "steps" if model.time == "discrete" else "age intervals"
        raise InputError(
            f"{name} {age:g} is not an age of the model, whose {intervals} begin at "
            f"{ages[0]:g} to {ages[-1]:g}. The nearest is {ages[index]:g}."
        )
    return index


def last_age_rule(given: str | None) -> LastAge | None:
    """The checked rule for the last age, if one is given."""
    return None if given is None else checks.choice("last_age", given, LAST_AGES)


def require_model(model: object) -> Model:
    """`model`, which must be a `Model`."""
    if not isinstance(model, Model):
        advice = "Make one with mcwr.Model or mcwr.read_transitions."
        if (own := getattr(model, "model", None)) is not None:  # A fit, an estimate or a study.
            advice = f"Give its .model{'()' * callable(own)}."
        raise InputError(f"Expected a Model, not a {type(model).__name__}. {advice}")
    return model


def require_steps(model: Model, what: str) -> None:
    """Refuse a model in continuous time, for `what` has a meaning only in steps."""
    if model.time == "continuous":
        raise InputError(
            f"{what} needs a model in steps, and this one is in continuous time. Use "
            "model.discretize(step), or leave out --time continuous."
        )
