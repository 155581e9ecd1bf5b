"""The weights W of a fit, with chi2 = |W r|^2."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro.linalg import is_stacked

# Zeros are skipped in an array of at least this size, of which at most this share is not zero.
_SPARSE_NUMBERS = 200
_SPARSE_SHARE = 0.75
# In a smaller one than this, that pays only with so many members.
_ANY_BATCH_NUMBERS, _THICK_BATCH = 800, 100
# With fewer members, a product for each column is too thin for BLAS, and one serves for all.
_THIN_BATCH = 24

Blocks = Sequence[tuple[slice, Ints | slice]] | None
"""Runs of columns, each with the only points at which they are not zero. None stands for all."""


def blocks_of(support: Bools) -> Blocks:
    """From where each column can differ from zero: (columns, points). None if that saves little."""
    if support.size < _SPARSE_NUMBERS or support.mean() > _SPARSE_SHARE:
        return None
    edges = [0, *(np.flatnonzero(np.any(support[1:] != support[:-1], axis=1)) + 1), len(support)]
    blocks: list[tuple[slice, Ints | slice]] = []
    for start, stop in pairwise(edges):
        points = np.flatnonzero(support[start])
        in_a_run = len(points) and points[-1] - points[0] < len(points)
        blocks.append(
            (slice(start, stop), slice(points[0], points[-1] + 1) if in_a_run else points)
        )
    return blocks


class Whitener(Protocol):
    def apply(self, columns: Floats, out: Floats, blocks: Blocks = None) -> None:
        """Write W times `columns` to `out`. Both are (columns, points, batch)."""

    def take(self, members: Ints | slice) -> "Whitener":
        """The weights of some members of the batch."""


@dataclass(frozen=True)
class Diagonal:
    """Independent points, weighted alike across the batch."""

    weights: Floats
    """(points,) the inverse errors."""

    def apply(self, columns: Floats, out: Floats, blocks: Blocks = None) -> None:
        np.multiply(columns, self.weights[:, None], out=out)

    def take(self, members: Ints | slice) -> Self:
        return self


@dataclass(frozen=True)
class OwnDiagonal:
    """Independent points, with weights for each member. Zero leaves a point out of its fit."""

    weights: Floats
    """(points, batch)."""

    def apply(self, columns: Floats, out: Floats, blocks: Blocks = None) -> None:
        np.multiply(columns, self.weights, out=out)

    def take(self, members: Ints | slice) -> "OwnDiagonal":
        return OwnDiagonal(self.weights[:, members])


@dataclass(frozen=True)
class Dense:
    """One matrix for the whole batch."""

    matrix: Floats
    """(points, points)."""

    @cached_property
    def precision(self) -> Floats:
        """W^T W."""
        return self.matrix.T @ self.matrix

    def apply(self, columns: Floats, out: Floats, blocks: Blocks = None) -> None:
        _multiply(self.matrix, columns, out, blocks)

    def take(self, members: Ints | slice) -> Self:
        return self


@dataclass(frozen=True)
class Grouped:
    """A matrix for each run of members. Zero rows and columns leave points out of a fit."""

    matrices: Floats
    """(groups, points, points)."""
    group: Ints
    """(batch,) the matrix of each member."""

    def apply(self, columns: Floats, out: Floats, blocks: Blocks = None) -> None:
        if len(self.matrices) == 1:
            _multiply(self.matrices[0], columns, out, blocks)
            return
        edges = [0, *(np.flatnonzero(self.group[1:] != self.group[:-1]) + 1), len(self.group)]
        for start, stop in pairwise(edges):
            run = np.s_[..., start:stop]
            _multiply(self.matrices[self.group[start]], columns[run], out[run], blocks)

    def take(self, members: Ints | slice) -> "Grouped":
        return Grouped(self.matrices, self.group[members])


def _multiply(matrix: Floats, columns: Floats, out: Floats, blocks: Blocks) -> None:
    count, points_used, batch = columns.shape
    if blocks is not None and (count * points_used >= _ANY_BATCH_NUMBERS or batch >= _THICK_BATCH):
        for run, points in blocks:
            _multiply(matrix[:, points], columns[run][:, points], out[run], None)
        return
    if batch < _THIN_BATCH and count > 1:
        flat = columns.transpose(0, 2, 1).reshape(-1, points_used) @ matrix.T
        out.transpose(0, 2, 1)[:] = flat.reshape(count, batch, len(matrix))
    # BLAS writes rows of its result contiguously, so the product follows the layout of `out`.
    elif is_stacked(out):
        np.matmul(columns.transpose(0, 2, 1), matrix.T, out=out.transpose(0, 2, 1))
    else:
        np.matmul(matrix, columns, out=out)
