"""Checks on what was averaged or joined to make a correlator, which name the parts that differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.ensembles.agreement import (
    FEWEST,
    SCREEN,
    Cause,
    Difference,
    cause_of,
    paired,
    plain_pull,
    unpaired,
)
from qcdfit.ensembles.archive import Numbers
from qcdfit.ensembles.remarks import Remarks
from qcdfit.errors import some
from qcdfit.findings import Finding

# Of many suspects, only the worst few get the full test and a mention.
_EXAMINED = 4
# Sets of configurations whose means are this many errors apart are not one ensemble.
_IRRECONCILABLE = 15.0


@dataclass(frozen=True)
class Parts:
    """What went into one average."""

    names: tuple[str, ...]
    values: Numbers
    """(parts, configs, times). NaN where a configuration lacks a part."""


@dataclass(frozen=True)
class Disagreement:
    """Parts that differ at some times. Whether that matters depends on the window of a fit."""

    kind: str
    subject: str
    """Which parts differ from which, as the start of a sentence."""
    remedy: str
    difference: Difference
    trials: int

    def finding(self, name: str, times: Ints, window: Ints) -> Finding | None:
        """What to say about the correlator `name`, with these `times`, if `window` is used."""
        found, among = self.difference, np.isin(times, window)
        severity = found.severity(among, trials=self.trials)
        if severity is None:
            return None
        apart = found.significant(among, trials=self.trials)
        pull = found.pulls[apart].max()
        if self.kind == "unlike configurations" and pull > _IRRECONCILABLE:
            severity = "bad"
        size = f"up to {pull:.0f} sigma" if pull < 1000 else "over 1000 sigma"
        text = f"{name}: {self.subject} by {size}, at t = {some(times[apart].tolist())}"
        if severity == "note":
            text += ". That is too little to move their average."
        elif np.all((found.ours.value * found.theirs.value)[apart] < 0):
            text += (
                ", where their signs are opposite. Set wrap_sign = -1 if values change sign "
                "across the time boundary, or else correct the signs with scale."
            )
        else:
            text += f". {self.remedy}"
        return Finding(self.kind, severity, text, correlators=(name,))


@dataclass(frozen=True)
class Labels:
    """The rows and columns of one correlator."""

    name: str
    numbers: Ints
    streams: Ints
    times: Ints


def check_average(parts: Parts, labels: Labels, remarks: Remarks) -> list[Disagreement]:
    """Test real `parts` on the same configurations. Plain mistakes go straight to `remarks`."""
    values = _without_zeros(parts, labels, remarks)
    present = np.asarray(np.isfinite(values).any(axis=2))
    known = np.where(present[..., None], values, 0.0)
    total, counts = known.sum(axis=0), present.sum(axis=0)

    def against_rest(part: int) -> tuple[Floats, Floats, Bools]:
        rows = present[part] & (counts > 1)
        ours = values[part, rows]
        return ours, (total[rows] - ours) / (counts[rows, None] - 1), rows

    def compare(ours: Floats, theirs: Floats, rows: Bools) -> Difference:
        numbers, streams = labels.numbers[rows], labels.streams[rows]
        return paired(ours, theirs, numbers, streams, share=1 / len(values))

    screened = {}
    for part in range(len(values)):
        ours, theirs, rows = against_rest(part)
        if rows.sum() >= FEWEST:
            screened[part] = plain_pull(ours, theirs)
    # Of two parts, the second is the one that is said to differ.
    suspects = [part for part, pull in screened.items() if pull > SCREEN and len(values) + part > 2]
    suspects.sort(key=lambda part: -screened[part])
    overall = {part: compare(*against_rest(part)) for part in suspects[:_EXAMINED]}
    overall = {part: found for part, found in overall.items() if found.severity(trials=len(values))}
    if not overall:
        return []
    # One odd part sets every other apart from the rest, so each is held against a typical one.
    means = known.sum(axis=1) / present.sum(axis=1)[:, None]
    typical, distances = _typical(means)
    odd = {}
    for part in np.argsort(-distances, kind="stable")[:_EXAMINED].tolist():
        rows = present[part] & present[typical]
        if part != typical and rows.sum() >= FEWEST:
            found = compare(values[part, rows], values[typical, rows], rows)
            if found.severity(trials=len(values)):
                odd[part] = found
    other = parts.names[typical]
    if not odd:
        odd, other = dict([next(iter(overall.items()))]), "the other parts of the average"
    remedy = (
        "Only equivalent measurements should be averaged: narrow key, where or axes. To combine "
        "unlike correlators on purpose, use an expression."
    )
    named = {parts.names[part]: odd[part] for part in sorted(odd)}
    return _sorted_out("unlike parts", named, other, remedy, len(values), labels, remarks)


def check_sets(
    values: Floats, sets: Ints, names: Sequence[str], labels: Labels, remarks: Remarks
) -> list[Disagreement]:
    """Test sets of configurations, such as streams. `sets`, (configs,), indexes `names`."""
    values = np.where(np.isfinite(values).all(axis=0), values, np.nan)
    counts = np.bincount(sets, minlength=len(names))
    deviations = values - values.mean(axis=0)
    sums, squares = np.zeros((2, len(names), values.shape[1]))
    np.add.at(sums, sets, deviations)
    np.add.at(squares, sets, deviations**2)
    ours, theirs = counts[:, None], len(values) - counts[:, None]
    gaps = sums / ours + sums / theirs
    within = (squares.sum(axis=0) - sums**2 / ours - sums**2 / theirs) / len(values)
    naive = gaps / np.sqrt(np.abs(within) * (1 / ours + 1 / theirs))
    screened = np.nan_to_num(np.abs(naive)).max(axis=1)
    screened[(counts < FEWEST) | (len(values) - counts < FEWEST)] = 0
    if np.count_nonzero(counts) == 2:
        screened[np.argmax(counts)] = 0  # the smaller is the one that is said to differ
    rest, odd = np.ones(len(values), bool), {}
    for index in np.argsort(-screened, kind="stable")[:_EXAMINED].tolist():
        rows = sets == index
        if screened[index] > SCREEN and (rest & ~rows).sum() >= FEWEST:
            found = unpaired(values, rows, rest & ~rows, labels.numbers, labels.streams)
            if found.severity(trials=len(names)):
                odd[names[index]] = found
                rest &= ~rows
    others = [names[index] for index in np.unique(sets[rest])]
    remedy = (
        "They may not be the same measurement on one ensemble, or not thermalised. Look at each "
        "alone, then leave out what is wrong."
    )
    other = others[0] if len(others) == 1 else "the others"
    return _sorted_out("unlike configurations", odd, other, remedy, len(names), labels, remarks)


def _typical(means: Floats) -> tuple[int, Floats]:
    """The part most like the others, or the first of equals, and each one's distance from it."""
    distances = np.array(
        [
            np.nan_to_num(np.abs(means - mean) / (np.abs(means) + np.abs(mean))).mean(axis=1)
            for mean in means
        ]
    )
    sums = np.where(np.isfinite(means).any(axis=1), distances.sum(axis=1), np.inf)
    typical = int(np.argmax(sums <= 1.1 * sums.min()))
    return typical, distances[typical]


def _without_zeros(parts: Parts, labels: Labels, remarks: Remarks) -> Floats:
    """The values, with NaN for a part that was never written on a configuration."""
    empty = (parts.values == 0).all(axis=2)
    empty &= ~empty.all(axis=0)
    if not empty.any() or len(labels.times) < 2:
        return parts.values
    names = [name for name, rows in zip(parts.names, empty, strict=True) if rows.any()]
    rows = empty.any(axis=0)
    where, remedy = "every configuration", "leave it out of key, where or axes"
    if not rows.all():
        where = f"configuration {some(labels.numbers[rows].tolist())}"
        remedy = f"set exclude = [{some(labels.numbers[rows].tolist(), 10)}]"
    average = np.nan_to_num(parts.values).mean(axis=0)
    precision = np.nan_to_num(average.std(axis=0) / np.abs(average.mean(axis=0)), nan=np.inf).min()
    remarks.warn(
        "empty part",
        f"{labels.name}: {some(names, 3)} is zero at every time on {where}, and the zeros enter "
        f"the average. If it was never written, measure it again, or {remedy}.",
        "bad" if empty.mean() > precision / np.sqrt(len(rows)) else "doubtful",
    )
    return np.where(empty[..., None], np.nan, parts.values)


def _sorted_out(
    kind: str,
    odd: dict[str, Difference],
    other: str,
    remedy: str,
    trials: int,
    labels: Labels,
    remarks: Remarks,
) -> list[Disagreement]:
    """Report the differences that are mistakes in any window, and return the others."""
    mistakes, disagreements = {}, []
    for name, found in odd.items():
        cause = cause_of(found) if found.severity(trials=trials) == "doubtful" else None
        if cause is not None and (cause.kind != "factor" or cause.factor < 0):
            mistakes[name] = cause
            continue
        advice = remedy
        if cause is not None:
            advice = f"It is {1 / cause.factor:.3g} times as large throughout. {remedy}"
        subject = f"{name} differs from {other}"
        disagreements.append(Disagreement(kind, subject, advice, found, trials))
    if mistakes:
        told = [f"{name} {_told(cause, labels.times)}" for name, cause in mistakes.items()]
        keys = sorted({key for cause in mistakes.values() for key in _keys(cause)})
        how = f"Set {' and '.join(keys)}, with a value for each part."
        if kind == "unlike configurations":
            how = "Bring them to one convention, or leave out what is wrong."
        remarks.warn(kind, f"{labels.name}: beside {other}, {'; '.join(told)}. {how}", "bad")
    return disagreements


def _told(cause: Cause, times: Ints) -> str:
    words = []
    if cause.kind == "shift":
        words.append(f"is shifted in time by {cause.shift}")
    if cause.kind == "reversal":
        words.append(f"runs backwards in time from t = {times[cause.shift]}")
    if cause.factor < 0:
        words.append("has the opposite sign")
    return " and ".join(words)


def _keys(cause: Cause) -> list[str]:
    """The settings that undo it."""
    needed = {
        "source_t": cause.shift != 0,
        "reverse": cause.kind == "reversal",
        "scale": cause.factor < 0,
    }
    return [key for key, need in needed.items() if need]
