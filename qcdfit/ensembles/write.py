"""Writing an Ensemble in the HDF5 layout that docs/formats.md describes."""

from collections.abc import Mapping
from pathlib import Path

from qcdfit.atomic import replacing
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.errors import InputError


def write_hdf5(
    path: Path,
    ensemble: Ensemble,
    attributes: Mapping[str, object] | None = None,
    *,
    by_correlator: Mapping[str, Mapping[str, object]] | None = None,
) -> None:
    """Write the file whole or not at all.

    `attributes` are added to those of the root, and `by_correlator` to each correlator's group.
    """
    import h5py

    from qcdfit.ensembles.formats.hdf5 import LAYOUT, VERSION

    _require_storable(list(ensemble.series), path)
    try:
        with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
            file.attrs.update(attributes or {})
            file.attrs.update({LAYOUT: VERSION, "name": _storable(ensemble.name)})
            if ensemble.period is not None:
                file.attrs["period"] = ensemble.period
            file["configurations"], file["streams"] = ensemble.numbers, ensemble.streams
            for name, series in ensemble.series.items():
                file[f"correlators/{name}/times"] = series.times
                file[f"correlators/{name}"].attrs.update((by_correlator or {}).get(name, {}))
                # With a checksum, damage to the file is an error and not a wrong number.
                file.create_dataset(
                    f"correlators/{name}/values",
                    data=series.values,
                    chunks=(min(len(series.values), 1024), min(len(series.times), 1024)),
                    fletcher32=True,
                )
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Choose another place."
        ) from None


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "")


def _require_storable(names: list[str], path: Path) -> None:
    taken = {f"{name}/{part}" for name in names for part in ("times", "values")}
    for name in names:
        parts = name.split("/")
        clash = any("/".join(parts[: end + 1]) in taken for end in range(len(parts)))
        if clash or {"", "."} & set(parts) or _storable(name) != name:
            raise InputError(f"{path}: {name!r} cannot name a group in HDF5. Choose another name.")
