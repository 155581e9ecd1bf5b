"""One choice among equivalent solutions: the order of the states, and their overlaps' signs."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import permutations

import numpy as np

from qcdfit.arrays import Floats, Ints
from qcdfit.models.joint import Separable
from qcdfit.models.parameters import Parameters
from qcdfit.models.signs import align
from qcdfit.models.symmetries import orient

# States are renumbered only if that brings them closer to the reference's by this much distance.
# It is what one state gains when it comes from about four errors away to where it should be.
_CLEAR_GAIN = 6.0
# Beyond about so many squared errors, a distance grows only as their logarithm. So it is better to
# match most states well and one not at all, than all of them poorly.
_SATURATION = 4.0
# Up to so many states, every order is tried on all the resamples at once.
_FEW_STATES = 5


def canonical(
    form: Separable,
    values: Floats,
    reference: Floats | None = None,
    errors: Floats | None = None,
) -> Floats:
    """Reorder states and flip signs in `values`, (parameters, batch).

    States are sorted by energy, where the priors allow it. If there is a `reference`,
    (parameters,), with `errors`, each state then takes the number of the one there that it is like,
    so that a spare state which has slipped in below others does not renumber them.

    A state's overlaps point the way of the reference's. With none, the first operator's overlap is
    positive, and so is that of any other whose sign nothing ties to it.
    """
    parameters, values = form.parameters, orient(form, values).copy()
    for spectrum, energies in parameters.energies.items():
        families = _families(parameters, spectrum)
        if any(len(rows) != len(energies) or parameters.bound & {*rows} for rows in families):
            continue  # one state is special, so no two can change places
        alike = all(len({parameters[row].prior for row in rows}) == 1 for rows in families)
        if alike and (not energies[-1].above or energies[0].prior.kind == "flat"):
            _reorder(values, families, np.argsort(values[parameters.rows(energies)], axis=0))
        if reference is not None and errors is not None and len(energies) > 1:
            theirs, ours = (traits(parameters, spectrum, each) for each in (reference, values))
            costs = distances(theirs, ours, traits(parameters, spectrum, errors)[..., None])
            _reorder(values, families, _closest_order(costs))
    align(parameters, form.model.flips, values, reference)
    return values


def traits(parameters: Parameters, spectrum: str, values: Floats) -> Floats:
    """What tells states apart: their energies, their amplitudes and the sizes of their overlaps.

    `values` is (parameters, ...), and the result is (traits, states, ...).
    """
    return np.array(
        [
            np.abs(values[rows]) if parameters[rows[0]].role == "overlap" else values[rows]
            for rows in _families(parameters, spectrum)
            if len(parameters[rows[0]].levels) == 1
            and len(rows) == len(parameters.energies[spectrum])
        ]
    )


def distances(reference: Floats, values: Floats, errors: Floats) -> Floats:
    """(reference states, states, batch) how unlike each pair of states is, by their traits.

    `reference` is (traits, reference states), `values` is (traits, states, batch), and `errors` is
    (traits, reference states, states or 1).
    """
    with np.errstate(all="ignore"):
        steps = reference[..., None, None] - values[:, None]
        pulls = np.where(steps == 0, 0.0, steps / errors[..., None])  # a fixed value has no error
        squares = np.nan_to_num(np.sum(pulls**2, axis=0), nan=1e300)
    return np.asarray(_SATURATION * np.log1p(squares / _SATURATION))


def assignment(costs: Floats) -> tuple[Ints, Ints]:
    """Pairs of a row and a column of `costs`: the diagonal, unless others are clearly cheaper."""
    diagonal = np.arange(min(costs.shape))
    least = costs.min(axis=int(costs.shape[0] <= costs.shape[1])).sum()
    if np.trace(costs) > least + _CLEAR_GAIN:
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        rows, columns = linear_sum_assignment(costs)
        if np.trace(costs) > costs[rows, columns].sum() + _CLEAR_GAIN:
            return rows, columns
    return diagonal, diagonal


def _closest_order(costs: Floats) -> Ints:
    """(states, batch) which state stands for each of the reference's."""
    states = np.arange(len(costs))
    order = np.repeat(states[:, None], costs.shape[2], axis=1)
    members = np.flatnonzero(np.trace(costs) > costs.min(axis=1).sum(axis=0) + _CLEAR_GAIN)
    if len(costs) > _FEW_STATES:
        for member in members:
            order[:, member] = assignment(costs[..., member])[1]
    elif len(members):
        orders, costs = np.array(list(permutations(states))), costs[..., members]
        totals = costs[0, orders[:, 0]]
        for state in states[1:]:
            totals += costs[state, orders[:, state]]
        totals[0] -= _CLEAR_GAIN
        order[:, members] = orders[np.argmin(totals, axis=0)].T
    return order


def _reorder(values: Floats, families: list[Ints], order: Ints) -> None:
    if np.all(order[:-1] < order[1:]):
        return
    for rows in families:
        values[rows] = np.take_along_axis(values[rows], order, axis=0)


def _families(parameters: Parameters, spectrum: str) -> list[Ints]:
    """Sets of rows whose parameters differ only in which state of `spectrum` they belong to.

    A matrix element between two of its states is in two families: all those for its first index
    come before any for its second.
    """
    families: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for row, each in enumerate(parameters):
        for axis, name in enumerate(each.spectra):
            if name == spectrum:
                others = each.levels[:axis] + each.levels[axis + 1 :]
                families[axis, (each.owner, each.symbol, each.operator, others)].append(row)
    return [np.array(families[key]) for key in sorted(families, key=lambda key: key[0])]
