"""A source's model in steps or in continuous time, whichever is asked for."""

from ..model.build.embedding import embedded
from ..model.chain import Model
from ..model.support.errors import InputError
from .options import option
from .tables.ages import as_months

DROP_NOTE = "In continuous time last_age='drop' has no meaning, and 'truncate' is used."
_EMBEDDED = (
    "The source holds the probabilities of steps. In continuous time each step has the constant "
    "intensities that give those probabilities."
)


def in_time(model: Model, time: str | None) -> Model:
    """`model` in this `time`, with a note if that is not its own."""
    if time in (None, model.time):
        return model
    if time == "discrete":
        return in_steps(model, None, None)
    try:
        return with_notes(embedded(model), _EMBEDDED)
    except InputError as error:
        raise InputError(
            f"This model of probabilities cannot be put in continuous time. {error}\nGive its "
            f"rates instead, or use {option('time', 'discrete')}."
        ) from None


def in_steps(model: Model, step: float | None, last_age: str | None) -> Model:
    """A model in continuous time cut into steps, by default its own age intervals."""
    step = as_months(step)
    if last_age is not None:  # Only steps have "drop", so it is set on them.
        model = model.replace(last_age="truncate" if last_age == "drop" else last_age)
    stepped = model.discretize(step)
    length = "at its own ages" if step is None else f"of {step:.4g}"
    stepped = stepped.replace(last_age=last_age or stepped.last_age)
    return with_notes(stepped, f"The model in continuous time is cut into steps {length}.")


def with_notes(model: Model, *notes: str) -> Model:
    """`model` with these notes after its own."""
    return model.replace(notes=(*model.notes, *notes)) if notes else model
