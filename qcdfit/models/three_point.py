"""C3(t, T) = sum_ij Z_i exp(-E_i t) V_ij Z'_j exp(-E'_j (T - t)).

An oscillating state carries -(-1)^t at the source, and -(-1)^(T - t) at the sink.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.models.parameters import AddDerivatives, Block, Canvas
from qcdfit.models.priors import Prior
from qcdfit.models.two_point import Tower, TwoPoint, alternating


@dataclass(frozen=True)
class _Leg:
    """One tower's states on their way between an operator and the current."""

    energies: Block
    overlaps: Block
    distance: Floats
    oscillates: bool

    @classmethod
    def of(cls, tower: Tower, end: int, distance: Floats) -> "_Leg":
        return cls(tower.energies, tower.factors[end], distance, tower.oscillates)

    def propagate(self, canvas: Canvas) -> tuple[Floats, Floats]:
        """exp(-E distance), without and with the overlap: (states, times, batch)."""
        bare = np.exp(-self.distance[:, None] * canvas.read(self.energies)[:, None])
        if self.oscillates:
            bare *= alternating(self.distance)[:, None]
        return bare, bare * canvas.read(self.overlaps)[:, None]


@dataclass(frozen=True, kw_only=True)
class ThreePoint:
    name: str
    times: Floats
    separation: int
    source: TwoPoint
    """Gives the spectra at t = 0, and its source operator."""
    sink: TwoPoint
    """Gives the spectra at t = T, and its sink operator."""
    current: str
    elements: Prior

    @cached_property
    def _legs(self) -> list[_Leg]:
        return [_Leg.of(tower, 0, self.times) for tower in self.source.towers] + [
            _Leg.of(tower, 1, self.separation - self.times) for tower in self.sink.towers
        ]

    @cached_property
    def _vertices(self) -> list[tuple[int, int, Block]]:
        """The matrix elements between each leg at the source and each at the sink."""
        vertices = []
        split = len(self.source.towers)
        for left, first in enumerate(self._legs[:split]):
            for right, second in enumerate(self._legs[split:], start=split):
                kind = "no"[first.oscillates] + "no"[second.oscillates]
                names = tuple(
                    f"{self.current}.{kind}_{i}_{j}"
                    for i in range(len(first.energies.names))
                    for j in range(len(second.energies.names))
                )
                spectra = first.energies.spectra + second.energies.spectra
                priors = (self.elements,) * len(names)
                vertices.append(
                    (left, right, Block(names, priors, "coefficient", spectra, odd=True))
                )
        return vertices

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        legs = [block for leg in self._legs for block in (leg.energies, leg.overlaps)]
        return (*legs, *(block for _, _, block in self._vertices))

    def at(self, times: Floats) -> Self:
        return replace(self, times=times)

    def draw(self, canvas: Canvas) -> AddDerivatives:
        bare, full = zip(*(leg.propagate(canvas) for leg in self._legs), strict=True)
        for left, right, block in self._vertices:
            terms = canvas.terms_of(block)
            terms[:] = (full[left][:, None] * full[right]).reshape(terms.shape)

        def add_derivatives(out: Floats) -> None:
            # What multiplies each state of each leg: the sum over the states across the current.
            across = [np.zeros_like(leg) for leg in full]
            for left, right, block in self._vertices:
                elements = canvas.read(block).reshape(len(full[left]), len(full[right]), -1)
                across[left] += np.einsum("ijb,jtb->itb", elements, full[right])
                across[right] += np.einsum("ijb,itb->jtb", elements, full[left])
            for leg, without, including, rest in zip(self._legs, bare, full, across, strict=True):
                out[canvas.place[leg.overlaps.key]] += without * rest
                out[canvas.place[leg.energies.key]] -= leg.distance[:, None] * including * rest

        return add_derivatives
