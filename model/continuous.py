"""The Markov chain in continuous time: transition intensities by age."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .ages import with_edges
from .arguments import age_steps
from .chain import AGE_TOLERANCE, OPEN_GROUP, Model, Origin, origin_of
from .populations.scaling import Scaling
from .probabilities import closed, exponential, generator, require_mortal
from .support import checks
from .support.errors import InputError, counted, located, unknown
from .support.limits import MAX_AGES, require_memory
from .support.types import Floats, Ints, LastAge, Time, frozen

# Ages closer than this are one moment.
SAME_MOMENT = 1e-9
# A model keeps only its pieces. Its notes, which are exported too, tell what they stand for.
OF_CURVES = "Curves of age are followed"
BEYOND_THE_END = "are not used, since the model has ended by then."


@dataclass(frozen=True)
class Pieces:
    """Intensities `rates[piece, from, to]`, each constant from `ages[piece]` to the next.

    The last holds for ever, and diagonals are 0. There is a piece for each of a model's age
    intervals, or several where a rate changes inside one.
    """

    ages: Floats
    rates: Floats

    def at(self, ages: Floats) -> Ints:
        """The piece that holds from each of `ages` on."""
        return (self.ages.searchsorted(ages, "right") - 1).clip(0)

    def between(self, edges: Floats) -> Floats:
        """The probabilities `[k, from, to]` of the state at `edges[k + 1]`, from `edges[k]`."""
        living, size = self.rates.shape[1:]
        cuts = np.union1d(edges, self.ages[(edges[0] < self.ages) & (self.ages < edges[-1])])
        require_memory(48.0 * len(cuts) * size**2, "These probabilities", "Use longer steps.")
        parts = exponential(
            generator(self.rates[self.at(cuts[:-1])]) * np.diff(cuts)[:, None, None]
        )
        first = cuts.searchsorted(edges)
        count = np.diff(first)
        P = np.tile(np.eye(living, size), (len(count), 1, 1))
        for k in range(count.max()):
            P[count > k] = P[count > k] @ parts[first[:-1][count > k] + k]
        return np.asarray(P / P.sum(axis=2, keepdims=True))

    def means(self, edges: Floats) -> Floats:
        """The mean intensities `[k, from, to]` from `edges[k]` to `edges[k + 1]`."""
        cuts = np.union1d(edges, self.ages[(edges[0] < self.ages) & (self.ages < edges[-1])])
        share = np.diff(cuts) / np.diff(edges)[edges.searchsorted(cuts[:-1], "right") - 1]
        parts = self.rates[self.at(cuts[:-1])] * share[:, None, None]
        return np.add.reduceat(parts, cuts.searchsorted(edges[:-1]))


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ContinuousModel(Model):
    """A model whose people move at any moment. Users make one with `mcwr.from_rates`.

    Under "close", those alive at the end of the last interval die at that moment. Under "open",
    the last piece holds until all have died; `P[-1]` is then only the first step of the open age.
    """

    pieces: Pieces

    def __init__(
        self,
        pieces: Pieces,
        *,
        ages: Iterable[float],
        step: float | None,
        states: tuple[str, ...],
        absorbing: tuple[str, ...],
        last_age: LastAge | None = None,
        prevalence: Floats | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if last_age == "drop":
            raise InputError(
                "last_age='drop' takes away what survivors earn in the last step, and continuous "
                "time has no steps. Use last_age='truncate' (--last-age truncate)."
            )
        ages, steps = age_steps(ages, step, 0)
        _require_rates(pieces, states + absorbing)
        begins = with_edges(ages, pieces.ages, math.inf, 0)
        vars(self)["pieces"] = Pieces(frozen(begins), frozen(pieces.rates[pieces.at(begins)]))
        super().__init__(
            self.pieces.between(np.append(ages, ages[-1] + steps[-1])),
            ages=ages,
            step=steps[-1],
            states=states,
            absorbing=absorbing,
            last_age=last_age,
            prevalence=prevalence,
            notes=notes,
        )

    def _require_mortal(self) -> None:
        possible = (self.pieces.rates[-1] > 0).astype(float)
        require_mortal(possible, self.states, f"age {self.pieces.ages[-1]:g}")

    @property
    def time(self) -> Time:
        return "continuous"

    @cached_property
    def rates(self) -> Floats:
        return frozen(self.pieces.means(np.append(self.ages, self.ages[-1] + self.steps[-1])))

    @property
    def end(self) -> float:
        """The age at which every life or its follow-up has ended."""
        return math.inf if self.last_age == "open" else float(self.ages[-1] + self.steps[-1])

    @property
    def at_end(self) -> Floats:
        """The probabilities `[from, to]` with which those alive at `end` move in that moment."""
        if self.last_age != "close":
            return np.eye(*self.P.shape[1:])
        return closed(self.pieces.rates[self.pieces.at(np.array(self.end - SAME_MOMENT))])

    @cached_property
    def _applied(self) -> Floats:
        living = len(self.states)
        ending = np.vstack([self.at_end, np.eye(self.P.shape[2])[living:]])
        return frozen(np.concatenate([self.P[:-1], self.P[-1:] @ ending]))

    def discretize(self, step: float | None = None) -> Model:
        step = None if step is None else checks.positive("step", step)
        ages, last = self.ages, step or self.steps[-1]
        if step is not None or self.last_age == "open":
            first = self.ages[-1 if step is None else 0]
            if self.last_age == "open":  # The step that repeats begins where nothing changes.
                count = math.ceil((self.pieces.ages[-1] - first) / last - AGE_TOLERANCE) + 1
            else:
                count = max(1, math.ceil((self.end - first) / last - AGE_TOLERANCE))
            checks.whole(f"The number of steps of {last:g}", count, 1, MAX_AGES)
            ages = np.append(ages[ages < first], first + last * np.arange(count))
            last = last if self.last_age == "open" else self.end - ages[-1]
        at = self.ages.searchsorted(ages + AGE_TOLERANCE) - 1
        return Model(
            self.pieces.between(np.append(ages, ages[-1] + last)),
            ages=ages,
            step=last,
            states=self.states,
            absorbing=self.absorbing,
            last_age=self.last_age,
            prevalence=None if self.prevalence is None else self.prevalence[at],
            notes=self.notes,
        )

    def _lengthened(self, age: float) -> "ContinuousModel":
        step = self.steps[-1]
        extra = math.ceil((age - self.ages[-1] - AGE_TOLERANCE) / step)
        if self.last_age != "open" or extra <= 0:
            return self
        checks.whole(f"The number of intervals up to age {age:g}", extra, 0, MAX_AGES)
        ages = np.append(self.ages, self.ages[-1] + step * np.arange(1, extra + 1))
        at = np.arange(len(ages)).clip(max=len(self.ages) - 1)
        model = ContinuousModel(
            self.pieces, ages=ages, step=step, states=self.states, absorbing=self.absorbing,
            last_age="open", prevalence=None if self.prevalence is None else self.prevalence[at],
            notes=self.notes,
        )  # fmt: skip
        vars(model)["_origin"] = origin_of(self) or Origin(self.ages)
        return model

    def _scaled(self, change: Scaling) -> "ContinuousModel":
        ages, rates, note = change.in_continuous_time(self.pieces.ages, self.pieces.rates, self.end)
        return self.replace(pieces=Pieces(ages, rates), notes=self._notes_before(note))

    def replace(self, **changes: Any) -> "ContinuousModel":
        arguments: dict[str, Any] = {
            "pieces": self.pieces,
            "ages": self.ages,
            "step": self.steps[-1],
            "states": self.states,
            "absorbing": self.absorbing,
            "last_age": self.last_age,
            "prevalence": self.prevalence,
            "notes": () if changes.keys() & {"rates", "pieces"} else self.notes,
        }
        for name in sorted(changes.keys() & {"P", "ax", "durations"}):
            raise InputError(
                f"A model in continuous time has no {name} to set. Change its rates, or put it in "
                "steps first with model.discretize(step)."
            )
        for name in changes.keys() - {"rates", *arguments}:
            raise unknown("argument", name, ["rates", *list(arguments)[1:]])
        for name in changes.keys() & {"states", "absorbing"}:
            changes[name] = checks.ordered_names(name, changes[name])
        if changes.get("last_age", "open") != "open":
            arguments["notes"] = [note for note in arguments["notes"] if OPEN_GROUP not in note]
        if "ages" in changes:
            changes["ages"], steps = age_steps(changes["ages"], None, len(self.ages))
            if len(steps) > 1 and len(self.ages) > 1 and self.steps[-1] == self.steps[-2]:
                arguments["step"] = steps[-1]
            if "rates" not in changes:
                if len(self.pieces.ages) > len(self.ages):
                    raise InputError(
                        "The rates of this model change within its age intervals, so its ages "
                        "cannot be replaced. Make it again with mcwr.from_rates."
                    )
                changes["rates"] = self.rates
        if "rates" in changes:
            ages = changes.get("ages", self.ages)
            rates = checks.numbers("rates", changes.pop("rates"))
            if rates.shape[:1] != ages.shape or rates.ndim != 3:
                raise InputError(
                    f"rates has shape {rates.shape}, and there are {len(ages)} ages. Arrange it "
                    "as model.rates is: rates[age, from, to]."
                )
            changes["pieces"] = Pieces(ages, rates)
            if np.array_equal(ages, self.ages) and len(self.pieces.ages) > len(ages):
                changes["pieces"] = self._with_means(changes["pieces"])
                first = f"{OF_CURVES} as before" if self.of_curves else "The rates change"
                arguments["notes"] = [
                    f"{first} within the age intervals. The new rates keep that shape, and are "
                    "scaled to have the given mean in each interval."
                ]
            unused = [note for note in self.notes if note.endswith(BEYOND_THE_END)]
            arguments["notes"] = [*arguments["notes"], *unused]
        changed = ContinuousModel(**(arguments | changes))
        if "ages" not in changes and changed.end > self.end + SAME_MOMENT and self._is_cut_off:
            raise InputError(
                f"This model holds its rates only up to age {self.end:g}, and they were still "
                "changing there, so it cannot be made to go on. Make it again from its curves or "
                "age groups, with the last age that you want (last_age=, --last-age)."
            )
        if (origin := origin_of(self)) is not None and "ages" not in changes:
            vars(changed)["_origin"] = origin
        return changed

    @property
    def of_curves(self) -> bool:
        """Whether the pieces stand in for curves of age."""
        return any(OF_CURVES in note for note in self.notes)

    @property
    def _is_cut_off(self) -> bool:
        """Whether the user's rates may go on changing after the end, where no piece has them."""
        within = self.ages[-1] < self.pieces.ages[-1] < self.end - SAME_MOMENT
        return within or any(note.endswith(BEYOND_THE_END) for note in self.notes)

    def _with_means(self, means: Pieces) -> Pieces:
        """The pieces, scaled in each age interval to have these mean rates there."""
        _require_rates(means, self.states + self.absorbing)
        at = means.at(self.pieces.ages)
        old, new = self.rates[at], means.rates[at]
        factor = np.divide(new, old, np.ones_like(old), where=old > 0)
        return Pieces(self.pieces.ages, self.pieces.rates * factor + new * (old == 0))

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.states, self.absorbing, self.last_age)).encode())
        for array in (self.pieces.ages, self.pieces.rates, self.ages, self.steps, self.prevalence):
            if array is not None:
                digest.update((array + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        frozen(self.pieces.ages), frozen(self.pieces.rates)

    def __repr__(self) -> str:
        return (
            f"Model(states={list(self.states)}, absorbing={list(self.absorbing)}, "
            f"ages {self.ages[0]:g} to {self.ages[-1]:g}, time='continuous', "
            f"last_age={self.last_age!r})"
        )


def _require_rates(pieces: Pieces, targets: tuple[str, ...]) -> None:
    rates = pieces.rates
    if rates.shape[2] != len(targets):
        raise InputError(
            f"The rates lead to {rates.shape[2]} states, but {len(targets)} are named. Arrange "
            "them as rates[age, from, to], with rows for the living states only."
        )
    diagonal = np.eye(*rates.shape[1:], dtype=np.bool_)
    bad = np.argwhere(~np.where(diagonal, rates == 0, np.isfinite(rates) & (rates >= 0)))
    if len(bad):
        raise located(
            f"{counted(len(bad), 'intensity is', 'intensities are')} impossible.",
            [
                f"age {pieces.ages[a]:g}, from {targets[i]} to {targets[j]}: {rates[a, i, j]:g}"
                for a, i, j in bad[:5]
            ],
            "A transition's rate cannot be negative or missing, and the diagonal holds 0.",
            len(bad),
        )
