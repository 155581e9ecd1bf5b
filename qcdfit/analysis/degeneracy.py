"""Signs that a fit's states are not the ones that it was asked for."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qcdfit.analysis.central import Central
from qcdfit.arrays import Floats
from qcdfit.models.two_point import Tower, TwoPoint


def missing_ground_states(fit: Central) -> list[str]:
    """The ground energies whose amplitude is within two sigma of zero in every correlator."""
    found: dict[str, bool] = {}
    with np.errstate(all="ignore"):
        for _, tower in _towers(fit):
            if not tower.oscillates:
                rows = [fit.model.place[factor.key].start for factor in tower.factors]
                # A sum, not one in quadrature: the two overlaps are equal or strongly correlated.
                relative = float(np.sum(fit.sdev_linear[rows] / np.abs(fit.values[rows])))
                found[tower.energies.key] = found.get(tower.energies.key, False) or relative < 0.5
    return [name for name, present in found.items() if not present]


def spurious_ground_states(fit: Central) -> list[str]:
    """The missing ground states that are also a minor part of the well-measured early points.

    One that is a large part there is real, only poorly told from the next.
    """
    missing = missing_ground_states(fit)
    for part, tower in _towers(fit):
        if tower.energies.key in missing:
            first, last = fit.windows[part.name]
            terms = np.abs(_terms(fit, tower, first + (last - first) // 4))
            if terms[0] > terms.sum() / 4:
                missing.remove(tower.energies.key)
    return missing


def _terms(fit: Central, tower: Tower, time: int) -> Floats:
    """Each state's forward wave at this time."""
    amplitudes = np.prod([fit.values[fit.model.place[f.key]] for f in tower.factors], axis=0)
    with np.errstate(all="ignore"):
        return np.asarray(
            amplitudes * np.exp(-fit.values[fit.model.place[tower.energies.key]] * time)
        )


def merging_states(fit: Central) -> list[tuple[str, str]]:
    """Neighbours that the window cannot tell apart, or whose large amplitudes nearly cancel."""
    pairs = []
    for part, tower in _towers(fit):
        first, last = fit.windows[part.name]
        energies = fit.values[fit.model.place[tower.energies.key]]
        terms = _terms(fit, tower, first)
        order = np.argsort(energies)
        for low, high in pairwise(order):
            gap, size = energies[high] - energies[low], min(abs(terms[low]), abs(terms[high]))
            cancel = abs(terms[low] + terms[high]) < 0.5 * size and size > abs(terms.sum())
            if gap * (last - first) < 0.1 or (cancel and gap < 0.25 * abs(energies[high])):
                pairs.append((tower.energies.names[low], tower.energies.names[high]))
    return list(dict.fromkeys(pairs))


def _towers(fit: Central) -> Iterator[tuple[TwoPoint, Tower]]:
    for part in fit.model.correlators:
        if isinstance(part, TwoPoint):
            yield from ((part, tower) for tower in part.towers)
