"""Evaluating like correlators as one, such as a current's at several separations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qcdfit.models.parameters import Parameter
from qcdfit.models.terms import Exponentials, Leg, Terms


def end_to_end(first: Sequence[Terms], second: Sequence[Terms]) -> list[Terms] | None:
    """Two correlators' terms as one's, on the times of both, if only their distances differ."""
    if len(first) != len(second):
        return None
    joined: list[Terms] = []
    for one, other in zip(first, second, strict=True):
        if not (isinstance(one, Exponentials) and isinstance(other, Exponentials)):
            return None
        if _kind(one) != _kind(other):
            return None
        legs = tuple(map(_joined_leg, one.legs, other.legs))
        joined.append(replace(one, legs=legs))  # type: ignore[arg-type]
    return joined


def _kind(terms: Exponentials) -> list[object]:
    """All that decides their values, but for what varies with time."""

    def names(*lists: Sequence[Parameter]) -> list[list[str]]:
        return [[each.name for each in parameters] for parameters in lists]

    legs = [
        (names(leg.energies, *leg.factors), leg.oscillating, leg.image, leg.period)
        for leg in terms.legs
    ]
    return [names(terms.coefficients), legs]


def _joined_leg(*legs: Leg) -> Leg:
    signs = [np.ones(len(leg.distance)) if leg.signs is None else leg.signs for leg in legs]
    return replace(
        legs[0],
        distance=np.concatenate([leg.distance for leg in legs]),
        signs=None if all(leg.signs is None for leg in legs) else np.concatenate(signs),
    )
