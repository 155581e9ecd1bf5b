"""The models of several correlators as one, and that model as the solver sees it."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from qcdfit.arrays import Floats, Ints
from qcdfit.data.data import Coordinates, rows_of
from qcdfit.models.joining import end_to_end
from qcdfit.models.model import Model, Tower
from qcdfit.models.parameters import Guess, Parameters
from qcdfit.models.signs import Flip, free_flips
from qcdfit.models.terms import AddDerivatives, Canvas, Exponentials, Painter, Terms, Wave
from qcdfit.models.ties import Ties, is_zero, sign_rules
from qcdfit.stats.estimate import Estimate
from qcdfit.varpro.problem import Expansion
from qcdfit.varpro.whitening import Blocks, blocks_of


class JointModel:
    """One or more correlators' models, which share whatever parameters they name alike."""

    def __init__(self, parts: Sequence[Model], ties: Ties | None = None) -> None:
        self.parts, self.ties = tuple(parts), ties
        untied = tied = [each for part in parts for each in part.parameters]
        if ties is not None:
            untied, tied = ties.around(untied)
        self.parameters = Parameters(tied)
        self.untied = self.parameters if ties is None else Parameters(untied)
        """The same parameters, all free and with their own priors."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.parameters.names

    @cached_property
    def towers(self) -> list[tuple[str, Tower]]:
        """Each with the name of its correlator."""
        return [(part.name, tower) for part in self.parts for tower in part.towers]

    @cached_property
    def states(self) -> dict[str, int]:
        """The number of levels, by spectrum."""
        counts = {name: len(levels) for name, levels in self.parameters.energies.items()}
        return {tower.levels.name: 0 for _, tower in self.towers} | counts

    @cached_property
    def flips(self) -> list[Flip]:
        """The changes of sign that leave the model and its priors as they are."""
        if not len(self.parameters.having("overlap")):
            return []
        terms = [each for part in self.parts for each in part.terms(np.zeros(1))]
        tables = [each for each in terms if isinstance(each, Exponentials)]
        zeros = {each.name for each in self.parameters if is_zero(each)}
        products = (row for table in tables for row in table.products)
        kept = [row for row in products if zeros.isdisjoint(each.name for each in row)]
        return free_flips(self.parameters, [*kept, *sign_rules(self.parameters)])

    @property
    def constants(self) -> int:
        """How many of its correlators have a constant."""
        return sum(each.symbol == "constant" for each in self.parameters)

    @property
    def guess(self) -> Guess:
        """The starting energies that the user gave."""
        return {k: v for _, tower in self.towers for k, v in tower.levels.guess.items()}

    @property
    def formulas(self) -> dict[str, tuple[str, ...]]:
        """The user's, by correlator."""
        return {part.name: part.formulas for part in self.parts if part.formulas}

    @cached_property
    def alternatives(self) -> list["JointModel"]:
        """A model for each entry in the lists of formulas, which advance together."""
        count = max(map(len, self.formulas.values()), default=1)
        if count == 1:
            return [self]
        return [
            JointModel([part.with_formula(n) for part in self.parts], self.ties)
            for n in range(count)
        ]

    @cached_property
    def held(self) -> dict[str, Estimate]:
        """The values with errors that it uses and does not fit."""
        return {name: each for part in self.parts for name, each in part.held.items()}

    @property
    def inputs(self) -> list[Estimate]:
        """All the measurements that it rests on: those that it holds, and its priors'."""
        return [*self.held.values(), *self.parameters.measured.values()]

    def with_states(self, states: Mapping[str, int]) -> "JointModel":
        """The model with only this many of the lowest levels of each spectrum."""
        if states == self.states:
            return self
        return JointModel([part.with_states(states) for part in self.parts], self.ties)

    def on(self, coordinates: Coordinates, *, project: bool = True) -> "Separable":
        """The model at these times, by correlator."""
        return Separable(self, coordinates, project=project)


class Separable:
    """A joint model at given times, in the solver's form y = f0(b) + Phi(b) a.

    Coefficients make up `a`, unless they have a log prior, are the base of a relative one, or are
    in a tie. The other variables make up `b`. With `project=False` everything is in `b`, which
    serves only to show what projection gains.
    """

    def __init__(self, model: JointModel, coordinates: Coordinates, *, project: bool) -> None:
        self.model, self.coordinates = model, coordinates
        self.parameters = parameters = model.parameters
        self._held: Mapping[str, Floats] = {}
        self.rows = rows_of(coordinates)
        """Each correlator's points."""
        self.points = sum(map(len, coordinates.values()))
        coefficients = parameters.having("coefficient")
        linear = np.zeros(len(parameters), dtype=bool)
        linear[coefficients] = project
        linear[parameters.logs] = False
        linear[[*(base for _, base in parameters.ratios), *parameters.bound]] = False
        self.a_rows, self.b_rows = np.flatnonzero(linear), np.flatnonzero(~linear)
        self.solver_rows = np.concatenate([self.b_rows, self.a_rows])
        """The parameters in the order of a linearisation."""
        self._first = len(parameters) - len(coefficients)
        self._searched = self.b_rows[self._first :]
        self._linear_ratios = [
            (int(self.a_rows.searchsorted(row)), row, int(self.b_rows.searchsorted(base)))
            for row, base in parameters.ratios
            if linear[row]
        ]
        """For each ratio in `a`: its place there, its row, and its base's place in `b`."""

    def __getstate__(self) -> dict[str, Any]:
        """Workers make their own painters, which are closures."""
        return {key: value for key, value in vars(self).items() if key != "_painters"}

    def holding(self, values: Mapping[str, Floats]) -> "Separable":
        """With these values, each (batch,), in place of the means of the model's `held`."""
        if not values:
            return self
        form = copy(self)
        vars(form).update(_held=values, _painters=self._painters)
        return form

    def take(self, members: Ints | slice) -> "Separable":
        """For some members of the batch."""
        return self.holding({name: each[members] for name, each in self._held.items()})

    def variables(self, a: Floats, b: Floats) -> Floats:
        """a and b together, in the order of the parameters."""
        variables = np.empty((len(self.parameters), b.shape[1]))
        variables[self.a_rows], variables[self.b_rows] = a, b
        return variables

    def values(self, a: Floats, b: Floats) -> Floats:
        """(parameters, batch)."""
        return self.parameters.decode(self.variables(a, b))

    def predict(self, values: Floats) -> Floats:
        """The correlators, (points, batch), for values (parameters, batch)."""
        with np.errstate(all="ignore"):
            columns, offset, _ = self._paint(values)
            curve: Floats = offset + np.einsum("ktb,kb->tb", columns, values[self._first :])
        return curve

    def columns(self, values: Floats) -> tuple[Floats, Floats]:
        """What each coefficient multiplies, (coefficients, points, batch), and all the rest."""
        return self._paint(values)[:2]

    def expand(self, b: Floats) -> Expansion:
        values = np.ones((len(self.parameters), b.shape[1]))
        values[self.b_rows] = b
        point = self.parameters.decode_in_place(values)
        columns, offset, pending = self._paint(values)
        basis, searched = columns, columns[:0]
        if len(self._searched):
            basis = columns[self.a_rows - self._first]
            searched = columns[self._searched - self._first]
            offset += np.einsum("ktb,kb->tb", searched, values[self._searched])
        units = values[self.a_rows]  # 1, but for a ratio: its base
        for place, _, _ in self._linear_ratios:
            basis[place] *= units[place]

        def derivatives(a: Floats) -> Floats:
            values[self.a_rows] = a * units
            out = np.zeros((len(b), *offset.shape))
            for rows, add_derivatives in pending:
                add_derivatives(out[:, rows])
            out[self._first :] = searched
            for place, row, base in self._linear_ratios:
                out[base] += a[place] * columns[row - self._first]
            self.parameters.pull_back(out, self.b_rows, point)
            return out

        has_offset = len(self._searched) or any(offset for _, _, offset in self._painters)
        return Expansion(basis, offset if has_offset else None, derivatives, *self._blocks)

    @cached_property
    def _blocks(self) -> tuple[Blocks, Blocks]:
        """The points that each variable of a, and of b, can move."""
        support = np.zeros((len(self.parameters), self.points), dtype=bool)
        for part in self.model.parts:
            support[self.parameters.rows(part.parameters), self.rows[part.name]] = True
        self.parameters.pull_back_support(support)
        return blocks_of(support[self.a_rows]), blocks_of(support[self.b_rows])

    @cached_property
    def _painters(self) -> list[tuple[slice, Painter, bool]]:
        """For each set of terms: its points, its evaluation, and whether it has an offset."""
        runs: list[tuple[slice, Sequence[Terms]]] = []
        for part in self.model.parts:
            rows = self.rows[part.name]
            own = part.terms(np.asarray(self.coordinates[part.name], dtype=float))
            if runs and runs[-1][0].stop == rows.start and (both := end_to_end(runs[-1][1], own)):
                runs[-1] = slice(runs[-1][0].start, rows.stop), both
            else:
                runs.append((rows, own))
        return [
            (rows, terms.painter(self.parameters), terms.has_offset)
            for rows, listed in runs
            for terms in listed
        ]

    def _paint(self, values: Floats) -> tuple[Floats, Floats, list[tuple[slice, AddDerivatives]]]:
        columns = np.zeros((len(self.parameters) - self._first, self.points, values.shape[1]))
        offset = np.zeros(columns.shape[1:])
        waves: dict[Hashable, Wave] = {}
        pending = [
            (rows, paint(Canvas(values, columns[:, rows], offset[rows], waves, self._held)))
            for rows, paint, _ in self._painters
        ]
        return columns, offset, pending
