"""Joining the pieces of a key into chains ordered by number, and matching chains to each other."""

from dataclasses import dataclass

import numpy as np

from qcdfit.arrays import Ints
from qcdfit.ensembles.archive import Numbers
from qcdfit.ensembles.configurations import Remarks, choose
from qcdfit.ensembles.gather import Piece, Request
from qcdfit.ensembles.settings import EnsembleSettings
from qcdfit.ensembles.slicing import times_real
from qcdfit.errors import InputError, some

_STREAMS_IN_A_FILE = 2**32


@dataclass(frozen=True)
class Chains:
    """One key on the chosen configurations, ordered by stream and then by number."""

    values: Numbers
    """(configs, times)"""
    times: Ints
    numbers: Ints
    streams: Ints
    present: Ints
    """The numbers before the choice."""
    files: Ints
    """(configs,) the index in `pieces` of each configuration's file."""
    pieces: list[Piece]
    origin: str


def join(request: Request, settings: EnsembleSettings, remarks: Remarks) -> Chains:
    pieces, first = request.pieces, request.pieces[0]
    origin = first.origin
    if len(pieces) > 1:
        key = "" if first.anonymous else f", key {first.key!r}"
        origin = f"{first.file.path} and {len(pieces) - 1} more{key}"
    numbers, streams = _labels(pieces, remarks)
    files = np.repeat(np.arange(len(pieces)), [len(piece.slab.values) for piece in pieces])
    rows = np.flatnonzero(choose(numbers, streams, settings, origin))
    rows = rows[np.lexsort((numbers[rows], streams[rows]))]
    used = [pieces[index] for index in np.unique(files[rows])]
    _require_same_times(used)
    remarks.extend(used[0].remarks)
    for piece in used[1:]:
        remarks.warnings.update(piece.remarks.warnings)
    times = used[0].slab.times
    if len(pieces) == 1:
        values = first.slab.values[rows]
    else:
        # A piece that is left out may have other times: it was cut short, perhaps.
        values = np.concatenate(
            [
                slab.values
                if len(slab.times) == len(times)
                else np.zeros((len(slab.values), len(times)))
                for slab in (piece.slab for piece in pieces)
            ]
        )[rows]
    chains = Chains(
        values, times, numbers[rows], streams[rows], numbers, files[rows], pieces, origin
    )
    return _merge_repeats(chains, request, remarks)


def require_same_configurations(first: Chains, other: Chains) -> None:
    if np.array_equal(first.numbers, other.numbers) and np.array_equal(
        first.streams, other.streams
    ):
        return
    ours, theirs = (
        set(zip(c.streams.tolist(), c.numbers.tolist(), strict=True)) for c in (first, other)
    )
    odd = sorted({number for _, number in ours ^ theirs})
    remedy = f"Only one of them has {some(odd, 8)}: measure those, or list them under exclude."
    if not all(piece.single or piece.numbers is not None for piece in first.pieces + other.pieces):
        remedy = (
            "Rows without configuration numbers count from 0, and nothing says which belong "
            "together. Store the numbers, or set stop if one chain merely ends earlier."
        )
    raise InputError(
        f"The configurations differ: {first.origin} has {len(ours)}, and {other.origin} has "
        f"{len(theirs)}. {remedy}"
    )


def _labels(pieces: list[Piece], remarks: Remarks) -> tuple[Ints, Ints]:
    """The number and the stream of every row. Rows with no number are counted from 0."""
    numbers, streams = [], []
    counted: dict[int, int] = {}
    for piece in pieces:
        file, count = piece.file, len(piece.slab.values)
        if piece.numbers is not None:
            numbers.append(piece.numbers)
        elif piece.single and file.number is not None:
            numbers.append(np.array([file.number]))
        elif piece.single and len(pieces) > 1:
            raise InputError(
                f"{file.path}: the file holds one configuration, and its name does not show which. "
                'Mark the number\'s place in the pattern, as in files = "corr_{config}_t*.h5".'
            )
        else:
            if file.stream in counted:
                remarks.warn(
                    f"{pieces[0].origin} goes on in other files, which were joined end to end as "
                    "one chain. If they are separate chains, list them as streams; if each is one "
                    'configuration, give axes without "config".'
                )
            start = counted.get(file.stream, 0)
            numbers.append(np.arange(start, start + count))
            counted[file.stream] = start + count
        inner = np.zeros(count, np.int64) if piece.streams is None else piece.streams
        streams.append(inner + file.stream * _STREAMS_IN_A_FILE)
    return np.concatenate(numbers), np.concatenate(streams)


def _require_same_times(pieces: list[Piece]) -> None:
    first = pieces[0]
    for piece in pieces[1:]:
        if not np.array_equal(piece.slab.times, first.slab.times):
            raise InputError(
                f"{piece.origin} has {span(piece.slab.times)}, but {first.origin} has "
                f"{span(first.slab.times)}. If a file was cut short, write it again or exclude "
                "its configuration."
            )


def span(times: Ints) -> str:
    return f"{len(times)} times (t = {times[0]} to {times[-1]})"


def _merge_repeats(chains: Chains, request: Request, remarks: Remarks) -> Chains:
    """Average the files of one configuration if asked to. Any other repeat is a mistake."""
    fresh = np.ones(len(chains.numbers), bool)
    fresh[1:] = (np.diff(chains.numbers) != 0) | (np.diff(chains.streams) != 0)
    counts = np.array([piece.count for piece in chains.pieces])[chains.files]
    for row in np.flatnonzero(~fresh):
        earlier, piece = (chains.pieces[index] for index in chains.files[row - 1 : row + 1])
        if piece is earlier:
            raise InputError(
                f"{piece.origin}: configuration {chains.numbers[row]} comes twice. Remove one, or "
                "exclude that number."
            )
        if not request.selection.average:
            raise InputError(
                f"Configuration {chains.numbers[row]} comes twice: in {earlier.origin} and in "
                f"{piece.origin}. Choose between them with file in the correlator's table; list "
                "separate chains as streams; or, for several sources, set average = true."
            )
    starts = np.flatnonzero(fresh)
    totals = np.add.reduceat(counts, starts)
    if totals.min() != totals.max():
        remarks.warn(
            f"{chains.origin}: the average is over {totals.max()} arrays on some configurations, "
            f"but over {totals.min()} on configuration {chains.numbers[starts[totals.argmin()]]}. "
            "All configurations get the same weight."
        )
    elif totals[0] > 1:
        remarks.note(f"{request.name}: {request.pattern!r} is an average of {totals[0]} arrays.")
    if fresh.all():
        return chains
    sums = np.add.reduceat(times_real(chains.values, counts[:, None]), starts)
    return Chains(
        *(times_real(sums, 1 / totals[:, None]), chains.times),
        *(chains.numbers[starts], chains.streams[starts], chains.present, chains.files[starts]),
        *(chains.pieces, chains.origin),
    )
