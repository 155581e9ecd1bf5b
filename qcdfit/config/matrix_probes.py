"""Questions about a matrix's data, whose answers serve both the choices and the checks."""

from dataclasses import replace

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.automatic import matrices
from qcdfit.automatic.gevp import last_unmixed_times
from qcdfit.automatic.profile import make_profile
from qcdfit.automatic.signal import DATA_END, find_signal
from qcdfit.automatic.trials import trial_fit, with_constant
from qcdfit.config import matrix_reading
from qcdfit.config.matrices import entry_names
from qcdfit.config.matrix_reading import entry_labels, means_of
from qcdfit.config.reading import finished
from qcdfit.config.schema import Config
from qcdfit.data.directions import Blocks
from qcdfit.data.observables import Measured
from qcdfit.ensembles.agreement import FEWEST, Difference, may_differ, paired
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.errors import FitError, some

# A dropped direction is described by its components that are this share of the largest.
_MENTIONED = 0.3
# No constant is needed if states alone fit with this p, and this share of the ground-state energy.
_PLAUSIBLE = 0.01
_SAME_GROUND = 0.8


def real_mirror_votes(config: Config, ensemble: Ensemble, name: str) -> Floats:
    means, period = means_of(config, ensemble, name), config.ensemble.period
    if period is None:
        return np.zeros(means.mean.shape[1:])
    if matrix_reading.has_conjugate_mirror(config, ensemble, name):
        means = replace(means, mean=means.mean.real)
    return matrices.mirror_votes(means, period)


def is_complex(config: Config, ensemble: Ensemble, name: str) -> bool:
    labels = (x for e in entry_names(config, name).values() for x in entry_labels(config, e))
    return any(ensemble.series[label].imaginary is not None for label in labels)


def compare(ensemble: Ensemble, ours: Floats, theirs: Floats) -> Difference | None:
    """None if they plainly agree, as most entries do."""
    if len(ours) < FEWEST or not may_differ(ours, theirs):
        return None
    return paired(ours, theirs, ensemble.numbers, ensemble.streams)


def imaginary_part(config: Config, ensemble: Ensemble, entry: str) -> Difference | None:
    """Its shifts are the imaginary part over the real part's error."""
    name, labels = str(config.correlators[entry].matrix), entry_labels(config, entry)
    if all(ensemble.series[label].imaginary is None for label in labels):
        return None
    if config.matrices[name].part:
        config = config.changed("matrices", name, {"part": None})
    values = matrix_reading.entry_values(config, ensemble, entry)
    return compare(ensemble, values.real + values.imag, values.real - values.imag)


def has_imaginary_signal(config: Config, ensemble: Ensemble, name: str) -> bool:
    """Whether an entry off the diagonal has an imaginary part as large as its real part's error."""
    entries = [entry for (a, b), entry in entry_names(config, name).items() if a != b]
    return is_complex(config, ensemble, name) and any(
        found and found.severity(trials=len(entries)) == "doubtful"
        for found in (imaginary_part(config, ensemble, entry) for entry in entries)
    )


def ground_correlator(config: Config, ensemble: Ensemble, name: str) -> tuple[Measured, str]:
    """A fixed combination of the entries that favours the ground state; and the clearest entry.

    It shows the boundary, or a thermal term, more plainly than any one entry. It takes only the
    operators that are as even in time as the clearest, and no order or normalisation counts.
    """
    means, used = means_of(config, ensemble, name), config.matrices[name].used
    names, clearest = entry_names(config, name), means.clearest
    entry, tables = names[used[clearest], used[clearest]], config.correlators
    places = {(used.index(a), used.index(b)): each for (a, b), each in names.items()}
    alike = [
        index
        for index in range(len(used))
        if tables[places[min(index, clearest), max(index, clearest)]].boundary
        == tables[entry].boundary
    ]
    weights = np.zeros(len(used))
    weights[alike] = matrices.ground_vector(means.among(alike))
    total = np.zeros((len(ensemble.numbers), len(means.times)))
    for (row, column), each in places.items():
        if weight := weights[row] * weights[column] * (1 + (row != column)):
            own = ensemble.series[next(iter(entry_labels(config, each)))].times
            values = matrix_reading.entry_values(config, ensemble, each).real
            total += weight * values[:, np.searchsorted(own, means.times)]
    return Measured(means.times, total, tuple(entry_labels(config, entry))), entry


def thermal_constant(config: Config, ensemble: Ensemble, name: str) -> float:
    """If the `ground_correlator` levels off at a constant, a bound on it; else zero."""
    ground, entry = ground_correlator(config, ensemble, name)
    boundary, period = config.correlators[entry].boundary or "open", config.ensemble.period
    if boundary == "antiperiodic":
        return 0.0
    profile = make_profile(name, finished(config, entry, ensemble, ground), ensemble, "auto")
    try:
        signal = find_signal(profile, boundary, period)
    except FitError:
        return 0.0
    if signal.ending != DATA_END or signal.oscillates:
        return 0.0
    levelled = with_constant(signal, boundary, period, given=False)
    if not levelled.constant:
        return 0.0
    # On a short lattice a constant can stand in for a third state, with much the same ground state.
    plain = trial_fit(signal, boundary, period, states=3, share=1)
    if plain.fit and plain.p > _PLAUSIBLE and plain.fit.values[0] > _SAME_GROUND * levelled.energy:
        return 0.0
    return float(np.abs(signal.profile.mean).min())


def unmixed_until(config: Config, ensemble: Ensemble, name: str) -> dict[int, int]:
    """By level, the last time before the backward waves spoil it, if they do."""
    used, names = config.matrices[name].used, entry_names(config, name)
    boundaries = [config.correlators[names[used[0], each]].boundary or "open" for each in used]
    signs = np.array([1.0 if each == boundaries[0] else -1.0 for each in boundaries])
    conjugate = matrix_reading.has_conjugate_mirror(config, ensemble, name)
    period = config.ensemble.period
    if config.matrices[name].derivative:
        signs = np.abs(signs)
    if period is None or boundaries[0] == "open" or (signs.min() > 0 and not conjugate):
        return {}
    gevp = matrix_reading.build_gevp(config, ensemble, name, finished)
    found = last_unmixed_times(
        gevp, signs, conjugate=conjugate, boundary=boundaries[0], period=period
    )
    return {level: time for level, time in enumerate(found) if time is not None}


def dropped_text(blocks: Blocks, t0: int, keep: int) -> str:
    """The directions of C(t0) after the first `keep`, as sums of operators of equal norm."""
    found, texts = blocks.directions(t0), []
    norms = np.sqrt(np.abs(np.diagonal(blocks.mean[t0])))
    for index in range(keep, len(norms)):
        vector = found.vectors[:, index] * np.where(norms > 0, norms, 1.0)
        order = np.argsort(-np.abs(vector).round(2), kind="stable")[:4]
        terms = [
            f"{(vector[n] / vector[order[0]]).real:+.2f} {blocks.matrix.operators[n]}"
            for n in order
            if abs(vector[n]) > _MENTIONED * abs(vector[order[0]])
        ]
        size = f"eigenvalue {found.sizes[index]:.1g}, {abs(found.pulls[index]):.1f} sigma from zero"
        texts.append(f"{' '.join(terms)} ({size})")
    return some(texts, 3)
