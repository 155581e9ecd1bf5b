"""One module for each format, and the choice between them by a file's content."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from qcdfit.ensembles.archive import Archive
from qcdfit.ensembles.files import DataFile
from qcdfit.ensembles.formats.cells import split_rows
from qcdfit.ensembles.formats.milc import parse_milc
from qcdfit.ensembles.formats.numpy_files import open_npy, open_npz
from qcdfit.ensembles.formats.pyerrors_json import parse_pyerrors
from qcdfit.ensembles.formats.table import parse_table
from qcdfit.ensembles.formats.tagged import is_tagged, parse_tagged
from qcdfit.ensembles.settings import EnsembleSettings
from qcdfit.ensembles.text import first_bytes, read_text

_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_archive(file: DataFile, settings: EnsembleSettings) -> Iterator[Archive]:
    """Open a file of any format. Its suffix plays no part."""
    head = first_bytes(file.path, 4104)
    # HDF5 allows a block of the writer's own before its signature.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from qcdfit.ensembles.formats.hdf5 import open_hdf5

        with open_hdf5(file.path) as archive:
            yield archive
    elif head.startswith(b"\x93NUMPY"):
        yield open_npy(file)
    elif head.startswith(b"PK\x03\x04"):
        with open_npz(file) as arrays:
            yield arrays
    else:
        yield parse_text(read_text(file.path), file, settings)


def parse_text(text: str, file: DataFile, settings: EnsembleSettings) -> Archive:
    if re.match(r'\s*\{\s*["}]', text):
        return parse_pyerrors(text, file)
    if re.search(r"^\s*correlator_key:", text, re.MULTILINE):
        return parse_milc(text, file)
    rows = split_rows(text, str(file.path), commas_separate=settings.columns is not None)
    skips_tags = settings.columns is not None and settings.columns[0] == ""
    if is_tagged(rows) and not skips_tags:
        return parse_tagged(rows, file)
    return parse_table(rows, file, settings)
