"""Any set of correlator models as one separable model, y = f0(b) + Phi(b) a."""

from collections.abc import Sequence

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.errors import InputError
from qcdfit.models.parameters import AddDerivatives, Block, Canvas, CorrelatorModel
from qcdfit.varpro.problem import Expansion, Priors, Problem
from qcdfit.varpro.solve import Solution
from qcdfit.varpro.whitening import Whitener


class JointModel:
    """Values are the physical parameters, in the order of `names`.

    The solver sees variables, each with a Gaussian or flat prior: a value, a gap, or the logarithm
    of either. Coefficients without a log prior make up `a`, and the other variables make up `b`.
    With `project=False` everything is in `b`, which serves only to show what projection gains.
    """

    def __init__(self, correlators: Sequence[CorrelatorModel], *, project: bool = True) -> None:
        self.correlators = tuple(correlators)
        self.project = project
        self.blocks = _distinct_blocks(correlators)
        self.names = tuple(name for block in self.blocks for name in block.names)
        self.priors = tuple(prior for block in self.blocks for prior in block.priors)
        self.roles = tuple(block.role for block in self.blocks for _ in block.names)
        self.place = _slices({block.key: len(block.names) for block in self.blocks})
        self.rows = _slices({model.name: len(model.times) for model in correlators})
        self.points = sum(len(model.times) for model in correlators)
        self.centres = np.array([prior.centre for prior in self.priors])
        self.widths = np.array([prior.width for prior in self.priors])

        logs = np.array([prior.kind == "log" for prior in self.priors])
        coefficients = np.array([role == "coefficient" for role in self.roles])
        linear = coefficients & ~logs & project
        self.a_rows, self.b_rows = np.flatnonzero(linear), np.flatnonzero(~linear)
        self.solver_rows = np.concatenate([self.b_rows, self.a_rows])  # a linearisation's order
        self._logs = np.flatnonzero(logs)
        self._first = int(np.count_nonzero(~coefficients))
        self._searched = self.b_rows[self._first :]
        self._has_offset = "overlap" in self.roles or len(self._searched) > 0
        self._steps = [
            row
            for block in self.blocks
            if block.gaps
            for row in range(self.place[block.key].start + 1, self.place[block.key].stop)
        ]

    def problem(
        self, data: Floats, whitener: Whitener, *, centres: Floats, widths: Floats, typical: Floats
    ) -> Problem:
        """The problem of fitting `data`, (points, batch or 1).

        `centres`, (variables, batch or 1), and `widths` are the priors. `typical`, (nonlinear,),
        is a likely b, which sets the scale of the steps where a prior is flat.
        """
        size = np.where(typical == 0, 1.0, np.abs(typical))
        scale = np.where(np.isfinite(widths[self.b_rows]), widths[self.b_rows], size)
        a, b = (Priors(centres[rows], 1 / widths[rows]) for rows in (self.a_rows, self.b_rows))
        return Problem(self, whitener, data, a, b, scale)

    def variables(self, a: Floats, b: Floats) -> Floats:
        """a and b, in the order of `names`."""
        variables = np.empty((len(self.names), b.shape[1]))
        variables[self.a_rows], variables[self.b_rows] = a, b
        return variables

    def decode(self, variables: Floats) -> Floats:
        """Values from variables; both are (names, batch)."""
        return self._decode(variables.copy())[0]

    def values_at(self, solution: Solution) -> Floats:
        """(names, batch)."""
        return self.decode(self.variables(solution.a, solution.b))

    def encode(self, values: Floats) -> Floats:
        """Variables from values. NaN where a log prior forbids the value."""
        variables = values.copy()
        for row in reversed(self._steps):
            variables[row] -= variables[row - 1]
        with np.errstate(all="ignore"):
            variables[self._logs] = np.log(variables[self._logs])
        return variables

    def value_slopes(self, variables: Floats) -> Floats:
        """d(values)/d(b, a) at one point, (names,): a square matrix."""
        diagonal = np.ones(len(variables))
        diagonal[self._logs] = np.exp(variables[self._logs])
        slopes = np.diag(diagonal)
        for row in self._steps:
            slopes[row] += slopes[row - 1]
        return slopes[:, self.solver_rows]

    def predict(self, values: Floats) -> Floats:
        """The correlators, (points, batch), for values (names, batch)."""
        with np.errstate(all="ignore"):
            terms, offset, _ = self._draw(values)
            curve: Floats = offset + np.einsum("ktb,kb->tb", terms, values[self._first :])
        return curve

    def expand(self, b: Floats) -> Expansion:
        values = np.empty((len(self.names), b.shape[1]))
        values[self.b_rows] = b
        values, exponentials = self._decode(values)
        terms, offset, pending = self._draw(values)
        basis, searched = terms, terms[:0]
        if len(self._searched):
            basis, searched = terms[self.a_rows - self._first], terms[self._searched - self._first]
            offset += np.einsum("ktb,kb->tb", searched, values[self._searched])

        def derivatives(a: Floats) -> Floats:
            values[self.a_rows] = a
            out = np.zeros((len(b), *offset.shape))
            for rows, add_derivatives in pending:
                add_derivatives(out[:, rows])
            out[self._first :] = searched
            # The chain rule: a gap moves every level above it.
            for row in reversed(self._steps):
                out[row - 1] += out[row]
            for row, factor in zip(self.b_rows.searchsorted(self._logs), exponentials, strict=True):
                out[row] *= factor
            return out

        return Expansion(basis, offset if self._has_offset else None, derivatives)

    def _decode(self, variables: Floats) -> tuple[Floats, Floats]:
        exponentials = variables[self._logs] = np.exp(variables[self._logs])
        for row in self._steps:
            variables[row] += variables[row - 1]
        return variables, exponentials

    def _draw(self, values: Floats) -> tuple[Floats, Floats, list[tuple[slice, AddDerivatives]]]:
        terms = np.zeros((len(self.names) - self._first, self.points, values.shape[1]))
        offset = np.zeros(terms.shape[1:])
        pending = []
        for model in self.correlators:
            rows = self.rows[model.name]
            canvas = Canvas(values, self.place, self._first, terms[:, rows], offset[rows])
            pending.append((rows, model.draw(canvas)))
        return terms, offset, pending


def _distinct_blocks(correlators: Sequence[CorrelatorModel]) -> tuple[Block, ...]:
    """Each block once: energies first and coefficients last."""
    owners: dict[str, Block] = {}
    for model in correlators:
        for block in model.blocks:
            for name in block.names:
                if owners.setdefault(name, block) != block:
                    raise InputError(
                        f"Two different parameters would be named {name!r}. Rename one; a current "
                        "must join the same spectra in every three-point function that uses it."
                    )
    blocks = {block.key: block for block in owners.values()}.values()
    order = ("energy", "overlap", "shape", "coefficient")
    return tuple(sorted(blocks, key=lambda block: order.index(block.role)))


def _slices(sizes: dict[str, int]) -> dict[str, slice]:
    slices, start = {}, 0
    for name, size in sizes.items():
        slices[name] = slice(start, start + size)
        start += size
    return slices
