"""HDF5: plain arrays, the files of Hadrons, lalibe and PyTables, and our own converted layout."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qcdfit.arrays import Ints
from qcdfit.ensembles import limits
from qcdfit.ensembles.archive import Entry, Index, Numbers, is_numeric
from qcdfit.errors import InputError

LAYOUT = "qcdfit_ensemble"
"""The root attribute that marks a converted file. Its value is the layout's version."""
VERSION = 1
_BOOKKEEPING = {"CLASS", "FLAVOR", "TITLE", "VERSION", "PYTABLES_FORMAT_VERSION", LAYOUT}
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

    def names(self, prefix: str = "") -> list[str]:
        folder = prefix.rpartition("/")[0]
        found: list[str] = []

        def visit(name: bytes) -> bool | None:
            found.append(f"{folder}/{name.decode(errors='replace')}".lstrip("/"))
            return len(found) > limits.KEYS or None  # ends the walk; h5py cannot pass an error on

        with _intact(self._path):
            group = self._file.get(folder or "/")
            if isinstance(group, h5py.Group):
                group.id.links.visit(visit)
            limits.require_within(len(found), limits.KEYS, "keys", str(self._path), "Split it.")
            return [key for key in found if key.startswith(prefix) and self._holds_numbers(key)]

    def get(self, key: str) -> Entry | None:
        with _intact(self._path):
            dataset = self._dataset(key)
            if dataset is None:
                return None
            # An array type adds axes that HDF5 cannot slice.
            depth, dtype = len(dataset.shape), dataset.dtype

        def read(index: Index) -> Numbers:
            with _intact(self._path):
                array = np.asarray(dataset[index[:depth]])
            return array[(..., *index[depth:])]

        key = key.strip("/")
        shape = dataset.shape + dtype.shape
        return Entry(key, shape, dtype.base, read, lambda: self._attributes(key, dataset))

    def _holds_numbers(self, key: str) -> bool:
        return self._identifier(key) is not None

    def _identifier(self, key: str) -> Any:
        try:
            found = h5py.h5o.open(self._file.id, key.encode(errors="replace"))
        except KeyError as error:
            if any(sign in str(error) for sign in ("checksum", "bad ", "wrong ", "overflow")):
                raise
            return None
        if not isinstance(found, h5py.h5d.DatasetID) or found.shape is None:
            return None
        return found if is_numeric(found.dtype.base) else None

    def _dataset(self, key: str) -> Any:
        found = self._identifier(key)
        return None if found is None else h5py.Dataset(found, readonly=True)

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
        if _text(file.attrs[LAYOUT]) != str(VERSION):
            raise InputError(
                f"{path}: its layout has version {_text(file.attrs[LAYOUT])}, and this qcdfit "
                f"reads version {VERSION}. Upgrade qcdfit."
            )
        self._period = int(file.attrs["period"]) if "period" in file.attrs else None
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
        if not entry.shape == (len(self._numbers), len(times)) == (len(self._streams), len(times)):
            raise InputError(
                f"{self._path}: {key} has shape {entry.shape}, for {len(self._numbers)} "
                f"configurations and {len(times)} times. Convert the data again."
            )
        if np.any(np.diff(times) <= 0):
            raise InputError(f"{self._path}: the times of {key} do not rise. Convert it again.")
        return replace(
            entry,
            key=key,
            axes=("config", "t"),
            numbers=self._numbers,
            streams=self._streams,
            # Times that merely count the slices leave first_t free to say otherwise.
            times=None if np.array_equal(times, np.arange(len(times))) else times,
            period=self._period,
        )

    def _integers(self, key: str, limit: int) -> Ints:
        entry = super().get(key)
        if entry is None or len(entry.shape) != 1 or entry.dtype.kind not in "iu":
            raise InputError(f"{self._path}: {key} should list integers. Convert the data again.")
        limits.require_within(entry.shape[0], limit, key, str(self._path), "Split the file.")
        return entry.read((slice(None),)).astype(np.int64)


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
