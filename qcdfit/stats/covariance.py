"""The covariance of the mean, factorised once through the correlation matrix, with SVD cuts."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.errors import InputError

Weights = Literal["full", "diagonal"]
SvdCut = float | Literal["auto"] | None

# Below this share of the largest, an eigenvalue of the correlation matrix is rounding error.
_SINGULAR = 1e-13


@dataclass(frozen=True)
class Covariance:
    bins: Floats
    """(bins, points)."""
    weights: Weights
    sdev: Floats
    """(points,) the errors of the mean."""
    correlation: Floats
    eigenvalues: Floats
    """Of the correlation matrix, rising, before any cut."""
    eigenvectors: Floats
    svdcut: float
    """The cut in force: no eigenvalue is below this share of the largest. Zero for none."""

    @property
    def raised(self) -> Floats:
        """The eigenvalues after the cut."""
        floor: float = self.svdcut * self.eigenvalues[-1]
        return np.maximum(self.eigenvalues, floor) if floor else self.eigenvalues

    @property
    def cut_modes(self) -> int:
        return (
            int(np.count_nonzero(self.raised > self.eigenvalues * (1 + 1e-9))) if self.svdcut else 0
        )

    @property
    def whitening(self) -> Floats:
        """W, (points, points), with chi2 = |W r|^2."""
        if self.weights == "diagonal":
            return np.diag(1 / self.sdev)
        matrix: Floats = (self.eigenvectors / np.sqrt(self.raised)).T / self.sdev
        return matrix

    @property
    def added_noise(self) -> Floats:
        """(points, points) maps unit noise to noise with the variance that the cut adds.

        The root is symmetric, so it does not depend on the eigenvectors' arbitrary signs.
        """
        added = np.sqrt(self.raised - self.eigenvalues)
        root: Floats = self.sdev[:, None] * (self.eigenvectors * added) @ self.eigenvectors.T
        return root


def estimate_covariance(
    bins: Floats, *, weights: Weights = "full", svdcut: SvdCut = None
) -> Covariance:
    """From `bins`, (bins, points), each point of which must vary.

    With svdcut None a cut is applied only where the matrix is singular or nearly so.
    """
    count = len(bins)
    deviations = bins - bins.mean(axis=0)
    scale = np.abs(deviations).max(axis=0)  # squares of raw data could leave the range of floats
    deviations = deviations / scale
    lengths = np.sqrt(np.sum(deviations**2, axis=0))
    deviations /= lengths
    correlation = deviations.T @ deviations
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    cut = _choose_cut(eigenvalues, count, svdcut) if weights == "full" else 0.0
    sdev = scale * lengths / np.sqrt(count * (count - 1))
    return Covariance(bins, weights, sdev, correlation, eigenvalues, eigenvectors, cut)


def _choose_cut(eigenvalues: Floats, bins: int, svdcut: SvdCut) -> float:
    points, shares = len(eigenvalues), eigenvalues[::-1] / eigenvalues[-1]
    rank = min(int(np.count_nonzero(shares > _SINGULAR)), bins - 1)
    if isinstance(svdcut, float | int):
        if rank < points and svdcut < _SINGULAR:
            cause = "there are too few bins" if points >= bins else "some points repeat others"
            raise InputError(
                f"[covariance] svdcut = {svdcut:g}, but the covariance of {points} points from "
                f'{bins} bins is singular, because {cause}. Set svdcut = "auto", or fit fewer '
                "points."
            )
        return float(svdcut)
    # As the points approach the bins, the finite-sample factor grows without bound.
    crowded = bins - points < max(6, bins // 6)
    kept = min(rank, max(bins // 3, 1)) if crowded or svdcut == "auto" else rank
    return float(shares[kept - 1]) if kept < points else 0.0
