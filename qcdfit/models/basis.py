"""C(t) = sum_j A_j f_j(t, parameters), with functions that the user supplies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.errors import InputError, suggest
from qcdfit.models.parameters import AddDerivatives, Block, Canvas
from qcdfit.models.priors import Prior, parse_prior
from qcdfit.varpro.differences import central_differences


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of your own, to fit in place of exponentials.

    Each is called as `f(t, **parameters)` with numpy arrays that broadcast, and gets an amplitude
    `A0`, `A1`, ... that is solved for exactly. `parameters` gives each nonlinear parameter's prior.
    One with a flat prior needs a value in `start`.
    """

    functions: Sequence[Callable[..., Any]]
    parameters: Mapping[str, str] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if callable(self.functions) or not self.functions or not all(map(callable, self.functions)):
            raise InputError("Basis needs a list of functions, each called as f(t, **parameters).")
        for name in self.start.keys() - self.parameters.keys():
            raise InputError(f"Basis has a start for {name!r}. {suggest(name, self.parameters)}")
        for name, text in self.parameters.items():
            if parse_prior(text).kind == "flat" and name not in self.start:
                raise InputError(f"The flat parameter {name!r} needs start={{{name!r}: value}}.")

    def __str__(self) -> str:
        priors = ", ".join(f"{name} = {prior}" for name, prior in self.parameters.items())
        return f"{len(self.functions)} Python functions of t" + (f" and {priors}" if priors else "")


@dataclass(frozen=True, kw_only=True)
class CustomModel:
    name: str
    times: Floats
    basis: Basis
    amplitudes: tuple[Prior, ...]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        names = tuple(f"{self.name}.A{j}" for j in range(len(self.basis.functions)))
        amplitudes = Block(names, self.amplitudes, "coefficient")
        if not self.basis.parameters:
            return (amplitudes,)
        names = tuple(f"{self.name}.{name}" for name in self.basis.parameters)
        priors = tuple(map(parse_prior, self.basis.parameters.values()))
        return amplitudes, Block(names, priors, "shape")

    @property
    def start(self) -> dict[str, float]:
        return {f"{self.name}.{name}": value for name, value in self.basis.start.items()}

    def at(self, times: Floats) -> Self:
        return replace(self, times=times)

    def draw(self, canvas: Canvas) -> AddDerivatives:
        amplitudes, *shapes = self.blocks
        values = canvas.read(shapes[0]) if shapes else canvas.values[:0]
        canvas.terms_of(amplitudes)[:] = self._terms(values)

        def add_derivatives(out: Floats) -> None:
            for block in shapes:
                typical = [
                    min(prior.sdev, abs(self.start.get(name, prior.mean)) or prior.sdev)
                    for name, prior in zip(block.names, block.priors, strict=True)
                ]
                floor = np.nan_to_num(typical, posinf=1.0)[:, None]
                slopes = central_differences(self._terms, values, np.maximum(np.abs(values), floor))
                out[canvas.place[block.key]] += np.einsum(
                    "pjtb,jb->ptb", slopes, canvas.read(amplitudes)
                )

        return add_derivatives

    def _terms(self, values: Floats) -> Floats:
        terms = np.empty((len(self.basis.functions), len(self.times), values.shape[1]))
        parameters = dict(zip(self.basis.parameters, values, strict=True))
        for index, function in enumerate(self.basis.functions):
            try:
                terms[index] = function(self.times[:, None], **parameters)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"Basis function {index} failed: {error}. It is called as "
                    f"f({', '.join(['t', *(f'{name}=...' for name in parameters)])}) with numpy "
                    "arrays, so it must take every parameter, and use numpy functions, not `math`."
                ) from error
        return terms
