"""One choice among equivalent solutions: the states' order and their overlaps' signs."""

from collections.abc import Iterator

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.models.joint import JointModel
from qcdfit.models.parameters import Block


def canonical(model: JointModel, values: Floats, reference: Floats | None = None) -> Floats:
    """Reorder states and flip signs in `values`, (names, batch), wherever the priors allow it.

    States are sorted by energy. A state's overlaps point the way of those in `reference`, (names,);
    with none, the first operator's overlap is positive.
    """
    values = values.copy()
    for energies in (block for block in model.blocks if block.role == "energy"):
        (spectrum,) = energies.spectra
        members = [block for block in model.blocks if spectrum in block.spectra]
        alike = all(len(set(block.priors)) == 1 for block in members)
        if alike and (not energies.gaps or energies.priors[0].kind == "flat"):
            order = np.argsort(values[model.place[energies.key]], axis=0)
            for view in _by_state(model, values, members, spectrum):
                index = order.reshape(len(order), *[1] * (view.ndim - 2), -1)
                view[:] = np.take_along_axis(view, index, axis=0)

        odd = [block for block in members if block.odd]
        overlaps = [model.place[block.key] for block in odd if block.role == "overlap"]
        if overlaps and all(prior.even for block in odd for prior in block.priors):
            if reference is None:
                direction = values[overlaps[0]]
            else:
                # Each operator has its own normalisation, which must not decide the vote.
                direction = np.sum(
                    [values[z] * reference[z, None] / np.sum(reference[z] ** 2) for z in overlaps],
                    axis=0,
                )
            signs = np.where(direction < 0, -1.0, 1.0)
            for view in _by_state(model, values, odd, spectrum):
                view *= signs.reshape(len(signs), *[1] * (view.ndim - 2), -1)
    return values


def _by_state(
    model: JointModel, values: Floats, blocks: list[Block], spectrum: str
) -> Iterator[Floats]:
    """Views of `values` whose first axis runs over the spectrum's states."""
    states = {
        block.spectra[0]: len(block.names) for block in model.blocks if block.role == "energy"
    }
    for block in blocks:
        shaped = values[model.place[block.key]].reshape(*(states[s] for s in block.spectra), -1)
        for axis, name in enumerate(block.spectra):
            if name == spectrum:
                yield np.moveaxis(shaped, axis, 0)
