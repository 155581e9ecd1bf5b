"""Parameters: what each one is, its prior, and the map from the solver's variables to values."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal, NamedTuple, SupportsIndex, get_args

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.data.expressions import Expression
from qcdfit.data.expressions.derivatives import differentiate
from qcdfit.data.expressions.expression import NO_TIME
from qcdfit.errors import InputError
from qcdfit.models.priors import Prior
from qcdfit.stats.estimate import Estimate

Role = Literal["energy", "overlap", "shape", "coefficient"]
"""A coefficient multiplies its terms, so it can be solved for exactly. The others are searched."""

Rows = slice | Ints
Guess = dict[str, float]
"""Some of a model's values, by name."""


@dataclass(frozen=True)
class Parameter:
    """One fitted number. Models that name the same parameter share it.

    Its name is printed from its identity, and is never taken apart again: code that needs to know
    a parameter's owner or state reads those fields.
    """

    owner: str
    """The spectrum, correlator or current that it belongs to."""
    symbol: str
    role: Role
    prior: Prior
    _: KW_ONLY
    levels: tuple[int, ...] = ()
    """Its indices: the state, or the two states that a matrix element joins."""
    spectra: tuple[str, ...] = ()
    """The spectrum that each index counts the states of; empty if they are not states."""
    symmetric: bool = False
    """Whether it stays the same when its two indices are exchanged. Its name has them rising."""
    operator: str | None = None
    above: str | None = None
    """If the prior is on a gap, the name of the parameter from which the gap is measured."""
    base: str | None = None
    """The name of the parameter that a relative prior is a ratio to; for a gap, to its gap."""
    tex: str = ""
    """Its symbol in TeX, if it has a usual one."""
    headline: bool = False
    """Whether it is what such a fit is made for, as a ground state's energy is."""
    start: float | None = None
    """A value to start from when nothing else suggests one."""
    tie: Expression | None = None
    """Gives its value from those of other parameters, if it is not free."""

    @property
    def label(self) -> str:
        """The name without the owner: "E0", "Z1_smeared" or "nn_0_0"."""
        indices = "_".join(map(str, sorted(self.levels) if self.symmetric else self.levels))
        label = f"{self.symbol}_{indices}" if len(self.levels) > 1 else self.symbol + indices
        return label if self.operator is None else f"{label}_{self.operator}"

    @property
    def has_prior(self) -> bool:
        return self.prior.kind != "flat" and self.tie is None

    @cached_property
    def name(self) -> str:
        return f"{self.owner}.{self.label}"


def based_on_first(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    """These, with the first as the base of any relative prior among the rest."""
    listed = list(parameters)
    return (*listed[:1], *(replace(each, base=listed[0].name) for each in listed[1:]))


class Decoded(NamedTuple):
    """What the chain rule needs to know of the point at which variables were decoded."""

    exponentials: Floats
    """(logs, batch)."""
    slopes: list[tuple[Any, ...]]
    """For each step, the derivative of its result by its own row, and then by each other row."""


class _Step(NamedTuple):
    """One row's number is multiplied by another's, has another's added, or is replaced."""

    kind: Literal["ratio", "gap", "tie"]
    row: int
    others: tuple[int, ...]


class Parameters(Sequence[Parameter]):
    """A fit's parameters, each once, with one differentiable map from variables to values.

    A variable is what a prior is Gaussian in: a value or a gap, its ratio to another, or the
    logarithm of any of those. Arrays of either kind have a row for each parameter, in this order:
    energies first, coefficients last.
    """

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        distinct: dict[str, Parameter] = {}
        for parameter in parameters:
            if distinct.setdefault(parameter.name, parameter) != parameter:
                raise InputError(
                    f"Two different parameters would be named {parameter.name!r}. Rename one; a "
                    "current must join the same spectra in every three-point function that uses it."
                )
        self._all = sorted(distinct.values(), key=lambda each: get_args(Role).index(each.role))
        self.names = tuple(each.name for each in self._all)
        self._roles = np.array([each.role for each in self._all], dtype=str)
        self.index_of = {name: row for row, name in enumerate(self.names)}
        self.centres = np.array([each.prior.centre for each in self._all])
        self.widths = np.array([each.prior.width for each in self._all])
        self.logs = np.flatnonzero([each.prior.kind == "log" for each in self._all])
        """The rows whose variable is a logarithm."""
        self._signs = np.where([self._all[row].prior.negative for row in self.logs], -1.0, 1.0)
        self.ratios = [
            (row, self._base_row(each)) for row, each in enumerate(self._all) if each.prior.relative
        ]
        """The rows whose prior is relative, each with the row of its base, which comes earlier."""
        self._gaps = [
            (row, self.index_of[each.above]) for row, each in enumerate(self._all) if each.above
        ]
        self.tied = np.flatnonzero([each.tie is not None for each in self._all])
        self._steps = self._ordered_steps()
        self.bound = {row for s in self._steps if s.kind == "tie" for row in (s.row, *s.others)}
        """The rows that are tied, or that others are tied to."""

    def _ordered_steps(self) -> list[_Step]:
        steps = [_Step("ratio", row, (base,)) for row, base in self.ratios]
        steps += [_Step("gap", row, (below,)) for row, below in self._gaps]
        if not len(self.tied):
            return steps
        for row, each in enumerate(self._all):
            if each.tie is not None:
                steps.append(_Step("tie", row, tuple(self.index_of[n] for n in each.tie.names)))

        def precedes(first: _Step, second: _Step) -> bool:
            if first.kind == "ratio" and second.kind == "gap":
                # A relative gap is a ratio to the gap below, before that becomes an energy.
                return second.row in (first.row, *first.others) or first.row in second.others
            return first.row in second.others and (first.kind, second.kind) != ("gap", "ratio")

        graph = {step: [other for other in steps if precedes(other, step)] for step in steps}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = " -> ".join(self.names[step.row] for step in error.args[1])
            raise InputError(
                f"[ties]: these are given by each other: {circle}. An energy rests on the level "
                "below it, so tie the higher one."
            ) from None

    def _base_row(self, parameter: Parameter) -> int:
        if parameter.base is None:
            raise InputError(
                f"The prior of {parameter.name} cannot be relative. Only a later entry in a list "
                "of `gaps`, `amplitudes` or `overlaps` has another to be a ratio to."
            )
        return self.index_of[parameter.base]

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self._all)

    def __getitem__(self, row: SupportsIndex) -> Parameter:  # type: ignore[override]
        return self._all[row]

    def rows(self, parameters: Sequence[Parameter], first: int = 0) -> Rows:
        """Where these parameters are, counted from row `first`. A slice if they are in a run."""
        rows = [self.index_of[each.name] - first for each in parameters]
        if rows and rows == list(range(rows[0], rows[0] + len(rows))):
            return slice(rows[0], rows[0] + len(rows))
        return np.array(rows, dtype=np.int64)

    @cached_property
    def measured(self) -> dict[int, Estimate]:
        """By row, the priors that are measurements."""
        return {row: each.prior.given for row, each in enumerate(self._all) if each.prior.given}

    def having(self, role: Role) -> Ints:
        """The rows of the parameters with this role."""
        return np.flatnonzero(self._roles == role)

    @cached_property
    def energies(self) -> dict[str, list[Parameter]]:
        """By spectrum, from the ground state up."""
        energies: dict[str, list[Parameter]] = {}
        for each in self._all:
            if each.role == "energy":
                energies.setdefault(each.owner, []).append(each)
        return energies

    def decode(self, variables: Floats) -> Floats:
        """Values from variables; both are (parameters, batch)."""
        values = variables.copy()
        self.decode_in_place(values)
        return values

    def decode_in_place(self, variables: Floats) -> Decoded:
        """Turn variables into values, and return what `pull_back` needs to know of this point."""
        exponentials: Floats = np.exp(variables[self.logs]) * self._signs[:, None]
        variables[self.logs] = exponentials
        slopes: list[tuple[Any, ...]] = []
        for kind, row, others in self._steps:
            if kind == "gap":
                slopes.append(())
                variables[row] += variables[others[0]]
            elif kind == "ratio":
                slopes.append((variables[others[0]].copy(), variables[row].copy()))
                variables[row] *= variables[others[0]]
            else:
                inputs = {self.names[other]: variables[other].copy() for other in others}
                tie = self._all[row].tie
                assert tie is not None
                found = differentiate(tie, inputs, inputs, NO_TIME)
                slopes.append((0.0, *(found.slopes[name] for name in inputs)))
                variables[row] = found.value
        return Decoded(exponentials, slopes)

    def pull_back(self, derivatives: Floats, rows: Ints, point: Decoded) -> None:
        """The chain rule, in place: derivatives by the values become those by the variables.

        `derivatives` is (rows, ..., batch), for those rising `rows` that the solver searches.
        A ratio that is not among them must already be counted in its base's derivative.
        """
        places = {row: place for place, row in enumerate(rows.tolist())}
        for (kind, row, others), slopes in zip(self._steps[::-1], point.slopes[::-1], strict=True):
            if kind == "gap":  # it moves every level above it
                derivatives[places[others[0]]] += derivatives[places[row]]
            elif row in places:
                for other, slope in zip(others, slopes[1:], strict=True):
                    derivatives[places[other]] += np.ravel(slope) * derivatives[places[row]]
                derivatives[places[row]] *= slopes[0]
        for place, factor in zip(rows.searchsorted(self.logs), point.exponentials, strict=True):
            derivatives[place] *= factor

    def pull_back_support(self, support: Bools) -> None:
        """In place, the points that each value moves become those that each variable moves."""
        for _, row, others in reversed(self._steps):
            for other in others:
                support[other] |= support[row]

    def encode(self, values: Floats) -> Floats:
        """Variables from values. NaN where a log prior forbids the value."""
        variables = values.copy()
        for row, below in self._gaps:
            variables[row] -= values[below]
        with np.errstate(all="ignore"):
            for row, base in reversed(self.ratios):
                variables[row] /= variables[base]
            variables[self.logs] = np.log(variables[self.logs].T * self._signs).T
        variables[self.tied] = self.centres[self.tied, None]
        return variables

    def slopes(self, variables: Floats) -> Floats:
        """d(values)/d(variables) at one point, (parameters,): a square matrix."""
        slopes = np.eye(len(self))
        self.pull_back(
            slopes, np.arange(len(self)), self.decode_in_place(variables[:, None].copy())
        )
        return slopes.T
