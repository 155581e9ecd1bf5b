"""One module for each format, and the choice between them by a file's content."""

from collections.abc import Iterator
from contextlib import contextmanager

from qcdfit.ensembles.archive import Archive
from qcdfit.ensembles.files import DataFile
from qcdfit.ensembles.settings import EnsembleSettings
from qcdfit.ensembles.text import first_bytes


@contextmanager
def open_archive(file: DataFile, settings: EnsembleSettings) -> Iterator[Archive]:
    from qcdfit.ensembles.formats.hdf5 import open_hdf5

    first_bytes(file.path, 8)
    with open_hdf5(file.path) as archive:
        yield archive
