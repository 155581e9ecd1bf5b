"""HDF5: plain arrays, the files of Hadrons, lalibe and PyTables, and our own converted layout."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qcdfit.arrays import Ints
from qcdfit.ensembles import limits
from qcdfit.ensembles.archive import (
    Block,
    Entry,
    Index,
    Noise,
    Numbers,
    array_entry,
    correlated_blocks,
    is_numeric,
)
from qcdfit.ensembles.ensemble import MEANS
from qcdfit.errors import InputError

LAYOUT = "qcdfit_ensemble"
"""The root attribute that marks a converted file. Its value is the layout's version."""
VERSION = 1
LATEST = 2
"""For data that version 1 cannot hold: means, bootstrap means, unequal sets of configurations."""
_GRID = "_Grid_dataset_threshold"
_BOOKKEEPING = {"CLASS", "FLAVOR", "TITLE", "VERSION", "PYTABLES_FORMAT_VERSION", LAYOUT, _GRID}
# What h5py raises, by turns, for a damaged file.
_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


@contextmanager
def open_hdf5(path: Path) -> Iterator["Hdf5Archive"]:
    with _intact(path):
        # Many cluster file systems have no locks, and reading needs none.
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            # HDF5 refuses other flags than those with which this process has the file open.
            file = h5py.File(path, "r")
    with file:
        with _intact(path):
            archive = (ConvertedArchive if LAYOUT in file.attrs else Hdf5Archive)(path, file)
        yield archive


def is_converted(path: Path) -> bool:
    try:
        with open_hdf5(path) as archive:
            return isinstance(archive, ConvertedArchive)
    except InputError:
        return False


@contextmanager
def _intact(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        if "plugin" in str(error) or "required filter" in str(error):
            raise InputError(
                f"{path}: the data are compressed with a filter that HDF5 lacks here. Set "
                "HDF5_PLUGIN_PATH to its plugin, or repack the file with gzip."
            ) from None
        raise InputError(
            f"{path}: the HDF5 file is truncated or damaged ({error}). Copy it again, or wait "
            "until the job that writes it has ended."
        ) from None


class Hdf5Archive:
    """Keys are the paths of data sets."""

    format = "HDF5"

    def __init__(self, path: Path, file: Any) -> None:
        self._path, self._file = path, file
        self._inherited: dict[str, dict[str, str]] = {}
        self._visited = 0
        self.broken: dict[str, str] = {}

    def names(self, prefix: str = "") -> list[str]:
        folder = prefix.rpartition("/")[0]
        with _intact(self._path):
            found = self._walk(folder, prefix, self._open(folder or "/"), [])
            return [*found, *self._small_arrays(folder, prefix)]

    def _walk(self, folder: str, prefix: str, group: Any, above: list[Any]) -> list[str]:
        """The data sets of numbers below a group. `above` are the linked groups that led to it."""
        if not isinstance(group, h5py.h5g.GroupID):
            return []
        origin = str(self._path)
        limits.require_within(len(above), limits.LINK_DEPTH, "nested links", origin, "Flatten it.")
        links: list[str] = []

        def visit(name: bytes) -> bool | None:
            links.append(f"{folder}/{name.decode(errors='replace')}".lstrip("/"))
            return len(links) > limits.KEYS or None  # ends the walk; h5py cannot pass an error on

        group.links.visit(visit)
        self._visited = len(links) + (self._visited if above else 0)
        limits.require_within(self._visited, limits.KEYS, "keys", origin, "Split it.")
        entered, keys = {link.rpartition("/")[0] for link in links}, []
        for link in links:
            if link in entered or not link.startswith(prefix):
                continue
            found = self._open(link)
            if _holds_numbers(found):
                keys.append(link)
            elif isinstance(found, h5py.h5g.GroupID) and not self._is_loop(link, found):
                # HDF5's own walk enters no soft or external link, and no group twice.
                keys += self._walk(link, prefix, found, [*above, found])
        return keys

    def _is_loop(self, link: str, group: Any) -> bool:
        parts = link.split("/")
        return any(self._open("/" + "/".join(parts[:end])) == group for end in range(len(parts)))

    def get(self, key: str) -> Entry | None:
        with _intact(self._path):
            dataset = self._dataset(key)
            if dataset is None:
                return self._small_array(key)
            # An array type adds axes that HDF5 cannot slice.
            depth, dtype = len(dataset.shape), dataset.dtype

        def read(index: Index) -> Numbers:
            with _intact(self._path):
                if dataset.is_virtual:
                    _require_sources(dataset, index[:depth], f"{self._path}, key {key!r}")
                array = np.asarray(dataset[index[:depth]])
            return array[(..., *index[depth:])]

        key = key.strip("/")
        shape = dataset.shape + dtype.shape
        return Entry(key, shape, dtype.base, read, lambda: self._attributes(key, dataset))

    def _open(self, key: str) -> Any:
        """The identifier of a group or a data set, or None."""
        try:
            return h5py.h5o.open(self._file.id, key.encode(errors="replace"))
        except KeyError as error:
            if any(sign in str(error) for sign in ("checksum", "bad ", "wrong ", "overflow")):
                raise
        except RuntimeError as error:
            if "too many links" not in str(error):
                raise
        folder, _, name = key.strip("/").rpartition("/")
        if name and isinstance(parent := self._open(folder or "/"), h5py.h5g.GroupID):
            link = h5py.Group(parent).get(name.encode(errors="replace"), getlink=True)
            if isinstance(link, h5py.ExternalLink | h5py.SoftLink):
                self.broken[key.strip("/")] = getattr(link, "filename", link.path)
        return None

    def _dataset(self, key: str) -> Any:
        found = self._open(key)
        return h5py.Dataset(found, readonly=True) if _holds_numbers(found) else None

    def _small_arrays(self, folder: str, prefix: str) -> list[str]:
        """Grid, and so Hadrons, stores an array of up to six numbers as an attribute."""
        group = self._file.get(folder or "/") if _GRID in self._file.attrs else None
        if not isinstance(group, h5py.Group):
            return []
        groups = [group]
        group.visititems(lambda _, node: groups.append(node))
        keys = [f"{node.name}/{name}".lstrip("/") for node in groups for name in node.attrs]
        return [key for key in keys if key.startswith(prefix) and self._small_array(key)]

    def _small_array(self, key: str) -> Entry | None:
        folder, _, name = key.strip("/").rpartition("/")
        group = self._file.get(folder or "/") if _GRID in self._file.attrs else None
        if group is None or not name or name not in group.attrs:
            return None
        array = np.asarray(group.attrs[name])
        if array.size < 2 or not is_numeric(array.dtype) or array.dtype.kind in "iu":
            return None
        found = {k: text for k, text in self._of_group(folder).items() if k != name}
        return array_entry(key.strip("/"), array, attributes=lambda: found)

    def _attributes(self, key: str, dataset: Any) -> dict[str, str]:
        """Its own, over those of the groups above it and of an `info` group beside it."""
        with _intact(self._path):
            return self._of_group(key.rpartition("/")[0]) | _texts(dataset)

    def _of_group(self, name: str) -> dict[str, str]:
        if name not in self._inherited:
            group = self._file[name or "/"]
            above = self._of_group(name.rpartition("/")[0]) if name else {}
            beside = _texts(group["info"]) if "info" in group else {}
            self._inherited[name] = above | beside | _texts(group)
        return self._inherited[name]


class ConvertedArchive(Hdf5Archive):
    """The layout that `write_hdf5` writes. Keys are the names of correlators."""

    format = "qcdfit HDF5"

    def __init__(self, path: Path, file: Any) -> None:
        super().__init__(path, file)
        attributes = file.attrs
        self._version = _text(attributes[LAYOUT])
        if self._version not in (str(VERSION), str(LATEST)):
            raise InputError(
                f"{path}: its layout has version {self._version}, and this qcdfit "
                f"reads up to version {LATEST}. Upgrade qcdfit."
            )
        self._period = int(attributes["period"]) if "period" in attributes else None
        self._stored = _text(attributes["stored"]) if "stored" in attributes else None
        if self._stored not in ("bootstrap", *MEANS):
            self._stored = None
            self._numbers = self._integers("configurations", limits.CONFIGURATIONS)
            self._streams = self._integers("streams", limits.CONFIGURATIONS)

    def names(self, prefix: str = "") -> list[str]:
        keys = super().names("correlators/")
        return [key[12:-7] for key in keys if key.endswith("/values")]

    def get(self, key: str) -> Entry | None:
        key = key.strip("/")
        entry = super().get(f"correlators/{key}/values")
        if entry is None:
            return None
        times = self._integers(f"correlators/{key}/times", limits.TIMES)
        if np.any(np.diff(times) <= 0):
            raise InputError(f"{self._path}: the times of {key} do not rise. Convert it again.")
        # Times that merely count the slices leave first_t free to say otherwise.
        stated = None if np.array_equal(times, np.arange(len(times))) else times
        entry = replace(entry, key=key, times=stated, period=self._period, stored=self._stored)
        if self._stored in MEANS:
            self._require_shape(key, entry.shape, (len(times),))
            return replace(entry, axes=("t",), noise=self._noise(key, len(times)))
        if self._stored:
            self._require_shape(key, entry.shape[1:], (len(times),))
            return replace(entry, axes=("config", "t"))
        numbers, streams = self._numbers, self._streams
        self._require_shape("streams", streams.shape, numbers.shape)
        if self._version != str(VERSION) and f"correlators/{key}/rows" in self._file:
            rows = self._integers(f"correlators/{key}/rows", len(numbers))
            kept = np.isin(np.arange(len(numbers)), rows)
            numbers, streams = numbers[kept], streams[kept]
        self._require_shape(key, entry.shape, (len(numbers), len(times)))
        return replace(entry, axes=("config", "t"), numbers=numbers, streams=streams)

    def _noise(self, key: str, size: int) -> Noise:
        errors = self._floats(f"correlators/{key}/errors", (size,))
        if self._stored == "errors":
            return Noise(np.arange(size), errors)
        starts, blocks = self._correlations
        return Noise(starts[key] + np.arange(size), errors, lambda: blocks)

    @cached_property
    def _correlations(self) -> tuple[dict[str, int], list[Block]]:
        """Where each correlator starts in the correlation matrix, and that matrix's blocks."""
        names = sorted(self.names())
        sizes = [len(self._integers(f"correlators/{name}/times", limits.TIMES)) for name in names]
        limits.require_within(sum(sizes), limits.CORRELATED, "means", str(self._path), "Split it.")
        blocks = correlated_blocks(self._floats("correlation", (sum(sizes),) * 2))
        return dict(zip(names, accumulate(sizes, initial=0), strict=False)), blocks

    def _floats(self, key: str, shape: tuple[int, ...]) -> Numbers:
        entry = super().get(key)
        self._require_shape(key, entry.shape if entry else (), shape)
        assert entry is not None
        return entry.read(tuple(slice(0, size) for size in shape)).astype(float)

    def _require_shape(self, key: str, shape: tuple[int, ...], right: tuple[int, ...]) -> None:
        if shape != right:
            raise InputError(
                f"{self._path}: {key} has shape {shape}, where its configurations and times need "
                f"{right}. Convert the data again."
            )

    def _integers(self, key: str, limit: int) -> Ints:
        entry = super().get(key)
        if entry is None or len(entry.shape) != 1 or entry.dtype.kind not in "iu":
            raise InputError(f"{self._path}: {key} should list integers. Convert the data again.")
        limits.require_within(entry.shape[0], limit, key, str(self._path), "Split the file.")
        return entry.read((slice(None),)).astype(np.int64)


def _holds_numbers(found: Any) -> bool:
    is_array = isinstance(found, h5py.h5d.DatasetID) and found.shape is not None
    return is_array and is_numeric(found.dtype.base)


def _require_sources(dataset: Any, index: Index, origin: str) -> None:
    """HDF5 reads a missing source of a virtual data set as its fill value, without a word."""
    spans = [range(size)[at] for size, at in zip(dataset.shape, index, strict=False)]
    ends = [(at, at) if isinstance(at, int) else (at.start, at.stop - 1) for at in spans]
    home = Path(dataset.file.filename)
    # The places in which HDF5 itself looks, in its order.
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent))
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), home.parent, Path()]
    for source in dataset.virtual_sources():
        if "%" in source.file_name + source.dset_name:
            continue  # a pattern of names, which ends where its files end
        box = zip(ends, *source.vspace.get_select_bounds(), strict=False)
        if any(last < low or first > high for (first, last), low, high in box):
            continue
        name = Path(source.file_name)
        places = [folder / part for part in (name, name.name) for folder in folders]
        path = home if source.file_name == "." else next(filter(Path.is_file, places), None)
        if path is not None:
            with open_hdf5(path) as archive:
                if Hdf5Archive.get(archive, source.dset_name) is not None:
                    continue
        raise InputError(
            f"{origin}: a part of this virtual data set is {source.dset_name!r} in "
            f"{source.file_name}, which is missing, so HDF5 would read it as "
            f"{dataset.fillvalue}. Put that file back beside {home.name}."
        )


def _texts(node: Any) -> dict[str, str]:
    texts = {}
    attributes = node.attrs
    for name in attributes:
        if name in _BOOKKEEPING:
            continue
        try:
            value = attributes[name]
        except (OSError, TypeError):
            continue  # of a type that numpy has no match for, so `where` could not match it either
        if not isinstance(value, h5py.Empty):
            texts[_text(name)] = _text(value)
    return texts


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(_text(item) for item in value.ravel())
    return value.decode(errors="replace").strip("\0") if isinstance(value, bytes) else str(value)
