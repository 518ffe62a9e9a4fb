"""How many digits a number was printed with."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation

import numpy as np

from ....model.support.types import Floats


def decimal_of(cell: object) -> Decimal | None:
    """A cell as a finite number with its digits, or None if it is not one."""
    try:
        number = Decimal(str(cell).strip().replace("−", "-"))
    except InvalidOperation:
        return None
    return number if number.is_finite() and abs(number.adjusted()) < 300 else None


def is_undefined(cell: str) -> bool:
    """Whether a cell spells out NaN or an infinity."""
    return cell.casefold().lstrip("-+") in ("nan", "inf", "infinity")


def printed_units(numbers: Sequence[Decimal]) -> Floats:
    """The unit of each number's last digit. A bare 0 is taken to be as fine as the others."""
    units = np.array([10.0 ** int(number.as_tuple().exponent) for number in numbers])
    bare = np.array([not number for number in numbers]) & (units == 1)
    return np.where(bare, units.min(), units)


def shared_units(numbers: Sequence[Decimal]) -> Floats:
    """As `printed_units`, for numbers that were rounded alike and lost their trailing zeros.

    They had either the same decimals or the same significant digits. Each gets the coarser unit.
    """
    short = [Decimal(f"{float(number):.14g}").normalize() for number in numbers]
    place = min(0, *(int(number.as_tuple().exponent) for number in short))
    digits = max(len(number.as_tuple().digits) for number in short)
    places = [min(0, max(place, n.adjusted() + 1 - digits)) if n else place for n in short]
    return np.asarray(10.0 ** np.array(places))
