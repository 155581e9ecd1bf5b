"""C(t) = sum_n A_n k(E_n, t) - (-1)^t sum_n Ao_n k(Eo_n, t) + constant.

Here k(E, t) = exp(-E t) + s exp(-E (Nt - t)). With operators, A_n = Z_n,source Z_n,sink.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.models.effective_mass import IMAGE_SIGN, Boundary
from qcdfit.models.parameters import AddDerivatives, Block, Canvas
from qcdfit.models.priors import Prior
from qcdfit.models.spectrum import Spectrum

_SAFE_EXPONENT = 600


def alternating(times: Floats) -> Floats:
    """-(-1)^t, the sign of an oscillating state."""
    return np.where(times % 2 == 0, -1.0, 1.0)


@dataclass(frozen=True)
class Tower:
    """One spectrum's part of a two-point function."""

    energies: Block
    factors: tuple[Block, ...]
    """The amplitudes, or the overlaps at the source and at the sink."""
    oscillates: bool


@dataclass(frozen=True, kw_only=True)
class TwoPoint:
    name: str
    times: Floats
    spectrum: Spectrum
    oscillating: Spectrum | None = None
    boundary: Boundary = "open"
    period: int | None = None
    amplitudes: tuple[Prior, ...] = ()
    """One for each state, unless there are operators."""
    oscillating_amplitudes: tuple[Prior, ...] = ()
    operators: tuple[str, str] | None = None
    constant: Prior | None = None

    @cached_property
    def towers(self) -> tuple[Tower, ...]:
        towers = []
        for spectrum, letters, priors in [
            (self.spectrum, "A", self.amplitudes),
            (self.oscillating, "Ao", self.oscillating_amplitudes),
        ]:
            if spectrum is None:
                continue
            if self.operators:
                factors = tuple(spectrum.overlaps(operator) for operator in self.operators)
            else:
                names = tuple(f"{self.name}.{letters}{n}" for n in range(spectrum.states))
                factors = (Block(names, priors, "coefficient", (spectrum.name,)),)
            towers.append(Tower(spectrum.energies(), factors, oscillates=letters == "Ao"))
        return tuple(towers)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks = [block for tower in self.towers for block in (tower.energies, *tower.factors)]
        if self.constant is not None:
            blocks.append(Block((f"{self.name}.constant",), (self.constant,), "coefficient"))
        return tuple(blocks)

    def at(self, times: Floats) -> Self:
        return replace(self, times=times)

    def kernel(self, energies: Floats, *, oscillates: bool) -> tuple[Floats, Floats]:
        """k and dk/dE, both (states, times, batch), for energies (states, batch)."""
        rates = -self.times[:, None]
        kernel = rates * energies[:, None]
        np.exp(kernel, out=kernel)
        slope = rates * kernel
        if sign := IMAGE_SIGN[self.boundary]:
            assert self.period is not None
            rates = self.times[:, None] - self.period
            if np.abs(energies).max() * self.period < _SAFE_EXPONENT:
                image = np.exp(-self.period * energies)[:, None] / kernel  # a division is cheaper
            else:
                image = np.exp(rates * energies[:, None])
            combine = np.add if sign > 0 else np.subtract
            combine(kernel, image, out=kernel)
            image *= rates
            combine(slope, image, out=slope)
        if oscillates:
            signs = alternating(self.times)[:, None]
            kernel *= signs
            slope *= signs
        return kernel, slope

    def draw(self, canvas: Canvas) -> AddDerivatives:
        drawn = []
        for tower in self.towers:
            kernel, slope = self.kernel(canvas.read(tower.energies), oscillates=tower.oscillates)
            if self.operators:
                source, sink = map(canvas.read, tower.factors)
                canvas.offset[:] += np.einsum("nb,ntb->tb", source * sink, kernel)
            else:
                canvas.terms_of(tower.factors[0])[:] = kernel
            drawn.append((tower, kernel, slope))
        if self.constant is not None:
            canvas.terms_of(self.blocks[-1])[:] = 1

        def add_derivatives(out: Floats) -> None:
            for tower, kernel, slope in drawn:
                amplitudes = canvas.read(tower.factors[0])
                if self.operators:
                    source, sink = tower.factors
                    out[canvas.place[source.key]] += canvas.read(sink)[:, None] * kernel
                    out[canvas.place[sink.key]] += amplitudes[:, None] * kernel
                    amplitudes = amplitudes * canvas.read(sink)
                out[canvas.place[tower.energies.key]] += amplitudes[:, None] * slope

        return add_derivatives
