"""One pass over an ensemble's files, which takes from each what every correlator needs of it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from qcdfit import progress
from qcdfit.arrays import Ints
from qcdfit.ensembles import limits
from qcdfit.ensembles.archive import Archive, Entry
from qcdfit.ensembles.axes import resolve_axes, spreads
from qcdfit.ensembles.configurations import Remarks, is_wanted
from qcdfit.ensembles.files import DataFile, listed, stem
from qcdfit.ensembles.keys import explain_absence, match
from qcdfit.ensembles.settings import EnsembleSettings, Selection
from qcdfit.ensembles.slicing import Slab, move, read_slab, times_real, undo_jackknife
from qcdfit.errors import InputError, some, suggest

Opener = Callable[[DataFile], AbstractContextManager[Archive]]


@dataclass(frozen=True)
class Piece:
    """What one file holds of one key: shifted, scaled and averaged over a wildcard's matches."""

    file: DataFile
    key: str
    slab: Slab
    count: int
    """How many arrays were averaged."""
    numbers: Ints | None
    streams: Ints | None
    period: int | None
    single: bool
    """Whether the file is one configuration, numbered by its name."""
    anonymous: bool
    remarks: Remarks

    @property
    def origin(self) -> str:
        return _origin(self.file, self.key, self.anonymous)


@dataclass
class Request:
    """One key of one correlator, and the pieces found for it."""

    name: str
    selection: Selection
    position: int
    pattern: str
    pieces: list[Piece] = field(default_factory=list)
    spare: list[Piece | InputError] = field(default_factory=list)
    """With no key given: each file's only array, to use if no file has one called `name`."""
    size: int = 0

    @property
    def by_default(self) -> bool:
        return self.selection.key is None and not self.selection.where

    def looks_in(self, file: DataFile) -> bool:
        wanted = self.selection.file
        if wanted is None or wanted == file.label:
            return True
        parts = wanted.split("/")
        return all(map(fnmatchcase, reversed(file.path.parts), reversed(parts)))


def gather(
    files: Sequence[DataFile],
    opener: Opener,
    settings: EnsembleSettings,
    selections: Mapping[str, Selection],
    remarks: Remarks,
) -> list[Request]:
    """The pieces of every key. One file is open at a time, and each is opened once."""
    requests = [
        Request(name, selection, position, pattern)
        for name, selection in selections.items()
        for position, pattern in enumerate(
            listed(selection.key) or ["*" if selection.where else name]
        )
    ]
    unreadable: dict[DataFile, InputError] = {}
    with progress.task("Reading files", len(files)) as advance:
        for file in files:
            try:
                with opener(file) as archive:
                    for request in requests:
                        if request.looks_in(file):
                            _take(request, archive, file, settings)
            except InputError as error:
                if not _may_skip(file, settings):
                    raise
                unreadable[file] = error
            advance(1)
    for request in requests:
        ours = [file for file in files if request.looks_in(file)]
        if not ours:
            raise InputError(
                f"{request.name}: file = {request.selection.file!r} matches none of the "
                f"ensemble's files, {some([file.path.name for file in files], 3)}. Correct it."
            )
        if all(file in unreadable for file in ours):
            raise unreadable[ours[0]]
        _settle(request, [file for file in ours if file not in unreadable], opener, remarks)
    _account_for(files, unreadable, requests, opener, settings, remarks)
    return requests


def _may_skip(file: DataFile, settings: EnsembleSettings) -> bool:
    """A damaged file of one configuration is no obstacle once that one is left out."""
    return file.one_of_many and file.number is not None and not is_wanted(file.number, settings)


def _origin(file: DataFile, key: str, anonymous: bool) -> str:
    return str(file.path) if anonymous else f"{file.path}, key {key!r}"


def _take(request: Request, archive: Archive, file: DataFile, settings: EnsembleSettings) -> None:
    entries = match(archive, request.pattern, request.selection.where)
    if not entries and file.one_of_many and request.pattern == file.label:
        # A file that has no names inside answers to its own, with or without the number.
        entries = [e for e in match(archive, stem(file.path), None) if e.anonymous]
    if entries:
        request.pieces.append(_piece(request, entries, archive, file, settings))
    elif request.by_default and all(p.file.stream != file.stream for p in request.pieces[-1:]):
        keys = [key for key in archive.names() if key != settings.numbers]
        only = archive.get(keys[0]) if len(keys) == 1 else None
        if only is not None:
            try:
                request.spare.append(_piece(request, [only], archive, file, settings))
            except InputError as error:
                if not _may_skip(file, settings):
                    request.spare.append(error)


def _piece(
    request: Request,
    entries: list[Entry],
    archive: Archive,
    file: DataFile,
    settings: EnsembleSettings,
) -> Piece:
    selection, first = request.selection, entries[0]
    if len(entries) > 1 and not selection.average:
        raise InputError(
            f"{file.path}: {request.pattern!r} matches {len(entries)} keys: "
            f"{some([entry.key for entry in entries])}. Narrow the key, choose by attribute with "
            "where, or set average = true."
        )
    remarks = Remarks()
    total: Slab | None = None
    for place, entry in enumerate(entries):
        origin = _origin(file, entry.key, entry.anonymous)
        roles = resolve_axes(entry, selection, origin, one_of_many=file.one_of_many)
        slab = read_slab(entry, roles, origin, settings.first_t)
        if selection.axes is None and entry.axes is None and _looks_transposed(slab):
            remarks.warn(
                f"{origin}: the values change far more along the first axis than the second, as "
                'if it were time. If so, set axes = ["t", "config"].'
            )
        slab = _adjusted(slab, request, (place, len(entries)), entry, settings, origin)
        remarks.extend(Remarks(dict.fromkeys(entry.notes), dict.fromkeys(entry.warnings)))
        if total is not None:
            _require_alike(first, total, entry, slab, file)
            slab = Slab(total.values + slab.values, slab.times)
        total = slab
    assert total is not None
    if len(entries) > 1:
        total = Slab(times_real(total.values, 1 / len(entries)), total.times)
    request.size += total.values.size
    limits.require_within(request.size, limits.VALUES, "values", origin, "Read fewer files.")
    single = "config" not in roles
    numbers = first.numbers
    if numbers is None and settings.numbers is not None and not single:
        numbers = _stored_numbers(archive, settings.numbers, len(total.values), file)
    key = first.key if len(entries) == 1 else request.pattern
    repeats = first.shape[0] if first.axes == ("repeat", "t") and roles[0] == "mean" else 1
    return Piece(
        *(file, key, total, len(entries) * repeats, numbers, first.streams, first.period),
        *(single, first.anonymous, remarks),
    )


def _adjusted(
    slab: Slab,
    request: Request,
    among: tuple[int, int],
    entry: Entry,
    settings: EnsembleSettings,
    origin: str,
) -> Slab:
    """`among` is the entry's place among a wildcard's matches, and their number."""
    selection = request.selection

    def option(name: str, default: object) -> Any:
        given = getattr(selection, name)
        if not isinstance(given, list):
            return default if given is None else given
        if len(listed(selection.key)) > 1:
            return given[request.position]
        if len(given) not in (1, among[1]):
            raise InputError(
                f"{origin}: {name} has {len(given)} values, but {request.pattern!r} matches "
                f"{among[1]} here. Give one value, or one per key."
            )
        return given[among[0] % len(given)]

    if settings.stored == "jackknife":
        slab = Slab(undo_jackknife(slab.values, origin), slab.times)
    slab = move(
        slab,
        origin,
        source_t=option("source_t", 0),
        reverse=option("reverse", False),
        period=settings.period or entry.period,
        wrap_sign=selection.wrap_sign or 1,
    )
    scale = option("scale", 1.0)
    return slab if scale == 1 else Slab(times_real(slab.values, scale), slab.times)


def _looks_transposed(slab: Slab) -> bool:
    corner = slab.values[:16, :16]
    if min(corner.shape) < 4:
        return False
    down, across = spreads(corner)
    return down > 0.5 and down > 10 * across


def _require_alike(first: Entry, total: Slab, entry: Entry, slab: Slab, file: DataFile) -> None:
    same = slab.values.shape == total.values.shape and np.array_equal(slab.times, total.times)
    for ours, theirs in ((first.numbers, entry.numbers), (first.streams, entry.streams)):
        same = same and np.array_equal(np.asarray(ours), np.asarray(theirs))
    if not same:
        raise InputError(
            f"{file.path}: {first.key!r} {first.shape} and {entry.key!r} {entry.shape} differ in "
            "their configurations or times, so they cannot be averaged. Narrow the key."
        )


def _stored_numbers(archive: Archive, key: str, count: int, file: DataFile) -> Ints:
    entry = archive.get(key)
    if entry is None:
        raise InputError(f"{file.path}: [ensemble] numbers: {explain_absence(archive, key, None)}")
    if entry.shape in ((count,), (count, 1)) and entry.dtype.kind in "iuf":
        numbers = entry.read((slice(0, count), 0)[: len(entry.shape)])
        if np.all((np.abs(numbers) < 1e15) & (numbers == np.round(numbers))):
            return numbers.astype(np.int64)
    raise InputError(
        f"{file.path}: numbers = {key!r} should name {count} whole numbers, one for each "
        f"configuration, but it is {entry.dtype} of shape {entry.shape}."
    )


def _settle(request: Request, files: list[DataFile], opener: Opener, remarks: Remarks) -> None:
    """Fall back on the only array in each stream that lacks the key, or say why none will do."""
    for stream in sorted({file.stream for file in files} - {p.file.stream for p in request.pieces}):
        ours = [file for file in files if file.stream == stream]
        spare = [p for p in request.spare if isinstance(p, Piece) and p.file.stream == stream]
        for error in request.spare:
            if isinstance(error, InputError):
                raise error
        keys = sorted({piece.key for piece in spare})
        numbered = all(p.anonymous and (p.single or p.numbers is not None) for p in spare)
        if numbered and spare and spare[0].single:
            keys = sorted({piece.file.label for piece in spare})
            numbered = len({piece.file.family for piece in spare}) == 1
        renamed = bool(request.pieces) and not all(piece.anonymous for piece in spare)
        if not spare or (renamed and keys != [request.pieces[0].key]):
            raise _absent(request, ours, opener)
        if len(keys) > 1 and not numbered:
            raise InputError(
                f"{some([piece.file.path for piece in spare], 3)}: there is no key "
                f"{request.name!r}. {suggest(request.name, keys)} If the files are parts of one "
                'chain, set key = "*"; if they are separate chains, list them as streams.'
            )
        if not spare[0].anonymous:
            remarks.note(f"{request.name} is the only array in its file, {keys[0]!r}.")
        request.pieces += spare


def _absent(request: Request, files: list[DataFile], opener: Opener) -> InputError:
    where = request.selection.where
    kinds = list({f.family if len(files) > 20 else f.path: f for f in files[::-1]}.values())[::-1]
    lines = []
    for file in kinds[:20]:
        with opener(file) as archive:
            lines.append(f"{file.path}: {explain_absence(archive, request.pattern, where)}")
    lines = [line for line in lines if "Did you mean" in line][:1] or lines[:3]
    remedy = f" Set key for the correlator {request.name!r}." if request.by_default else ""
    return InputError("\n".join(lines) + remedy)


def _account_for(
    files: Sequence[DataFile],
    unreadable: Mapping[DataFile, InputError],
    requests: list[Request],
    opener: Opener,
    settings: EnsembleSettings,
    remarks: Remarks,
) -> None:
    """No file is passed over in silence, least of all a configuration that lacks a key."""
    series = {p.file.family for request in requests for p in request.pieces if p.single}
    for file, error in unreadable.items():
        if file.family not in series or file.number is None:
            raise error
        remarks.skipped.add(file.number)
    for request in requests:
        families = {piece.file.family for piece in request.pieces if piece.single}
        held = {(piece.file.stream, piece.file.number) for piece in request.pieces}
        for file in filter(request.looks_in, files):
            if file.family in families and (file.stream, file.number) not in held:
                if file.number is not None and _may_skip(file, settings):
                    remarks.skipped.add(file.number)
                    continue
                raise InputError(
                    f"{_absent(request, [file], opener)}\nThe other configurations have it. "
                    f"Measure this one again, or set exclude = [{file.number}]."
                )
    used = {piece.file.path for request in requests for piece in request.pieces}
    unused = [file.path for file in files if file.path not in used and file not in unreadable]
    if unused:
        remarks.note(f"Nothing was taken from {some(unused, 3)}.")
