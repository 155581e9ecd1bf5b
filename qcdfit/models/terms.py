"""The terms that models are sums of: tables of exponentials, and functions of any other form.

Each evaluates itself and its derivatives on one correlator's points, and writes only the rows of
the parameters that it uses. Every other entry of the Jacobian stays zero.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from operator import add, iadd, mul
from typing import Protocol

import numpy as np

from qcdfit.arrays import Floats, Ints
from qcdfit.models.parameters import Parameter, Parameters, Rows
from qcdfit.varpro.differences import central_differences

# Below this, exp(-E Nt) is far from underflow, and a backward wave can be had by a division.
_SAFE_EXPONENT = 600


class Wave:
    """A sum of exponentials in E, each given as its rates, (times, 1), and its values."""

    def __init__(self, parts: Sequence[tuple[Floats, Floats]]) -> None:
        self._parts = parts
        self.values: Floats = reduce(add, [part for _, part in parts])
        """(states, times, batch)."""

    @cached_property
    def slope(self) -> Floats:
        """The derivative by E. It is worked out only if it is asked for."""
        slope: Floats = reduce(iadd, [rates * part for rates, part in self._parts])
        return slope


@dataclass(frozen=True)
class Canvas:
    """Where one correlator's terms read their parameters and add their values."""

    values: Floats
    """(parameters, batch). Coefficients are filled in only when derivatives are asked for."""
    columns: Floats
    """(coefficients, times, batch) the function that each coefficient multiplies."""
    offset: Floats
    """(times, batch) the part that has no coefficient."""
    waves: dict[Hashable, Wave]
    """Exponentials that any correlator has computed at these values. They must not be changed."""
    held: Mapping[str, Floats]
    """(batch,) for those of `Model.held` that are not at their means."""


AddDerivatives = Callable[[Floats], None]
"""Adds dC/d(value) to an array (parameters other than coefficients, times, batch)."""
Painter = Callable[[Canvas], AddDerivatives]


class Terms(Protocol):
    @property
    def coefficients(self) -> Sequence[Parameter]:
        """The parameters that they are linear in."""

    @property
    def has_offset(self) -> bool:
        """Whether some part of them has no coefficient."""

    def painter(self, parameters: Parameters) -> Painter:
        """The function that evaluates them, for a fit with these parameters."""


@dataclass(frozen=True, eq=False)
class Leg:
    """States on their way from one time to another. With d the distance, state n carries

        (its factors) x (exp(-E_n d) + image x exp(-E_n (period - d))),

    times -(-1)^d if it oscillates.
    """

    energies: Sequence[Parameter]
    distance: Floats
    """(times,)."""
    factors: Sequence[Sequence[Parameter]] = ()
    """Each has a parameter for every state."""
    oscillating: int = 0
    """How many of the states oscillate. They come last."""
    image: int = 0
    period: int = 0
    signs: Floats | None = None
    """(times,) a further factor on every state."""

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints | None]:
        """The distances, and each time's place among them if most repeat, as separations' do."""
        if 2 * len(set(self.distance.tolist())) > len(self.distance):
            return self.distance, None
        return np.unique(self.distance, return_inverse=True)

    def wave(self, energies: Floats) -> Wave:
        """Without the factors, for `energies` of shape (states, batch)."""
        rates = -self.distance[:, None]
        distinct, places = self._distinct
        forward = -distinct[:, None] * energies[:, None]
        np.exp(forward, out=forward)
        if places is not None:
            forward = forward.take(places, axis=1)
        parts = [(rates, forward)]
        if self.image:
            rates = self.distance[:, None] - self.period
            if np.abs(energies).max() * self.period < _SAFE_EXPONENT:
                backward = self.image * np.exp(-self.period * energies)[:, None] / forward
            else:
                backward = self.image * np.exp(rates * energies[:, None])
            parts.append((rates, backward))
        for _, part in parts:
            if self.oscillating:
                part[-self.oscillating :] *= np.where(self.distance % 2 == 0, -1.0, 1.0)[:, None]
            if self.signs is not None:
                part *= self.signs[:, None]
        return Wave(parts)


@dataclass(frozen=True)
class Exponentials:
    """A table of terms, with a row for each choice of one state on every leg:

        coefficient x factors x exp(-sum of E x distance).

    With no leg that is a constant, with one a two-point function, and with two a three-point
    function or a thermal term.
    """

    legs: tuple[()] | tuple[Leg] | tuple[Leg, Leg]
    coefficients: Sequence[Parameter] = ()
    """One for each row, the last leg's state running fastest. A parameter may stand in several
    rows. Only a single leg with factors may go without."""

    @property
    def has_offset(self) -> bool:
        return not self.coefficients

    @property
    def products(self) -> Iterator[list[Parameter]]:
        """For each row, the parameters that multiply its exponential."""
        choices = product(*(range(len(leg.energies)) for leg in self.legs))
        for row, states in enumerate(choices):
            chosen = zip(self.legs, states, strict=True)
            factors = [factor[state] for leg, state in chosen for factor in leg.factors]
            yield [*factors, *self.coefficients[row : row + 1]]

    def painter(self, parameters: Parameters) -> Painter:
        legs = [_PlacedLeg(leg, parameters) for leg in self.legs]
        rows = parameters.rows(self.coefficients)
        add_columns = _column_adder(parameters, self.coefficients)

        def paint(canvas: Canvas) -> AddDerivatives:
            at = [leg.at(canvas) for leg in legs]
            if not self.coefficients:
                canvas.offset[:] += np.einsum("nb,ntb->tb", at[0].weight, at[0].wave.values)
                return lambda out: at[0].add_derivatives(out, None)
            whole = [leg.whole for leg in at]
            if len(at) == 2:
                products = whole[0][:, None] * whole[1]
                add_columns(canvas.columns, products.reshape(-1, *products.shape[2:]))
            else:
                add_columns(canvas.columns, whole[0] if at else np.ones((1, 1, 1)))

            def add_derivatives(out: Floats) -> None:
                coefficients = canvas.values[rows]
                if len(at) == 2:
                    table = coefficients.reshape(len(whole[0]), len(whole[1]), -1)
                    at[0].add_derivatives(out, np.einsum("ijb,jtb->itb", table, whole[1]))
                    at[1].add_derivatives(out, np.einsum("ijb,itb->jtb", table, whole[0]))
                elif at:
                    at[0].add_derivatives(out, coefficients[:, None])

            return add_derivatives

        return paint


@dataclass(frozen=True)
class Functions:
    """sum_j coefficient_j f_j(shapes), for any functions. They are differentiated numerically."""

    evaluate: Callable[[Floats], Floats]
    """Maps the shapes' values, (shapes, batch), to the functions': (functions, times, batch)."""
    coefficients: Sequence[Parameter]
    shapes: Sequence[Parameter] = ()
    has_offset = False

    def painter(self, parameters: Parameters) -> Painter:
        rows, shape_rows = parameters.rows(self.coefficients), parameters.rows(self.shapes)
        add_columns = _column_adder(parameters, self.coefficients)
        # A step is relative to the value, but no smaller than its usual size where that nears zero.
        usual = [
            min(each.prior.sdev, abs(_start_or_mean(each)) or each.prior.sdev)
            for each in self.shapes
        ]
        floor = np.nan_to_num(usual, posinf=1.0).reshape(-1, 1)

        def paint(canvas: Canvas) -> AddDerivatives:
            shapes = canvas.values[shape_rows]
            add_columns(canvas.columns, self.evaluate(shapes))

            def add_derivatives(out: Floats) -> None:
                if self.shapes:
                    scale = np.maximum(np.abs(shapes), floor)
                    slopes = central_differences(self.evaluate, shapes, scale)
                    out[shape_rows] += np.einsum("pjtb,jb->ptb", slopes, canvas.values[rows])

            return add_derivatives

        return paint


def _start_or_mean(parameter: Parameter) -> float:
    return parameter.prior.mean if parameter.start is None else parameter.start


def _column_adder(
    parameters: Parameters, coefficients: Sequence[Parameter]
) -> Callable[[Floats, Floats], None]:
    """A function that adds an array to these coefficients' columns."""
    rows = parameters.rows(coefficients, len(parameters) - len(parameters.having("coefficient")))

    return lambda columns, more: _add(columns, rows, more)


def _add(out: Floats, rows: Rows, more: Floats) -> None:
    if isinstance(rows, slice):
        out[rows] += more
    else:  # one by one, since a row may repeat
        for row, part in zip(rows.tolist(), more, strict=True):
            out[row] += part


class _PlacedLeg:
    """A leg with the rows that its parameters have in one fit."""

    def __init__(self, leg: Leg, parameters: Parameters) -> None:
        self._leg = leg
        self.energies = parameters.rows(leg.energies)
        self.factors = [parameters.rows(factor) for factor in leg.factors]
        names = tuple(each.name for each in leg.energies)
        signs = None if leg.signs is None else leg.signs.tobytes()
        self._key = names, leg.distance.tobytes(), leg.oscillating, leg.image, leg.period, signs

    def at(self, canvas: Canvas) -> "_LegValues":
        if self._key not in canvas.waves:
            canvas.waves[self._key] = self._leg.wave(canvas.values[self.energies])
        factors = [canvas.values[rows] for rows in self.factors]
        return _LegValues(self, canvas.waves[self._key], factors)


@dataclass(frozen=True)
class _LegValues:
    leg: _PlacedLeg
    wave: Wave
    factors: list[Floats]
    """Each is (states, batch)."""

    @property
    def weight(self) -> Floats:
        product: Floats = reduce(mul, self.factors)
        return product

    @property
    def whole(self) -> Floats:
        return self.wave.values * self.weight[:, None] if self.factors else self.wave.values

    def add_derivatives(self, out: Floats, rest: Floats | None) -> None:
        """`rest`, (states, times or 1, batch), is whatever else multiplies each state."""
        factors = [factor[:, None] for factor in self.factors]
        others = [] if rest is None else [rest]
        # The small arrays are multiplied first.
        _add(out, self.leg.energies, reduce(mul, [*factors, *others, self.wave.slope]))
        for index, rows in enumerate(self.leg.factors):
            without = factors[:index] + factors[index + 1 :]
            _add(out, rows, reduce(mul, [*without, *others, self.wave.values]))
