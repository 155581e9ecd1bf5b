"""The field's notation for a value with an error: 0.41631(13)."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

_EXACT = Context(prec=800, rounding=ROUND_HALF_UP)


def split_notation(mean: float, *errors: float) -> tuple[str, int]:
    """The digits, such as "5.33(22)", and the power of ten that multiplies them.

    The largest error keeps two digits. Several errors get a bracket each.
    """
    largest = max(errors)
    if not all(map(math.isfinite, (mean, *errors))) or largest <= 0:
        digits, _, power = f"{mean:.6g}".partition("e")
        return digits + "".join("(0)" if error == 0 else "(?)" for error in errors), int(power or 0)

    def rounded(value: float, place: int) -> Decimal:
        return Decimal(repr(float(value))).quantize(Decimal(1).scaleb(place), context=_EXACT)

    place = Decimal(repr(float(largest))).adjusted() - 1
    place = rounded(largest, place).adjusted() - 1  # 0.0996 rounds up to 0.10, not to 0.100
    value = rounded(mean, place)
    lead = max(value.adjusted() if value else place, place + 1)
    exponent = 0 if lead >= -4 and place <= 0 else lead
    text = f"{(value if value else abs(value)).scaleb(-exponent, _EXACT):f}"
    for error in errors:
        shown = rounded(error, place).scaleb(-exponent, _EXACT)
        # An error of one or more keeps its decimal point, as in 3.2(1.5).
        text += f"({shown:f})" if shown >= 1 else f"({shown.scaleb(exponent - place):f})"
    return text, exponent


def notation(mean: float, *errors: float) -> str:
    """For example 0.41631(13), 3.2(1.5) or 5.33(22)e-07. An unknown error shows as (?)."""
    digits, exponent = split_notation(mean, *errors)
    return f"{digits}e{exponent:+03d}" if exponent else digits
