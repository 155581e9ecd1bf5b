"""One ensemble, written in every layout, is read as the same numbers."""

import gzip

import h5py
import numpy as np
import pytest

from qcdfit.ensembles.ensemble import Ensemble, Series
from qcdfit.ensembles.write import write_hdf5

PAIR = np.dtype([("re", "<f8"), ("im", "<f8")])
LAYOUTS = []


def layout(*, numbered):
    def register(write):
        LAYOUTS.append(pytest.param(write, numbered, id=write.__name__))
        return write

    return register


def pairs(values, dtype=PAIR):
    array = np.zeros(values.shape, dtype)
    array[dtype.names[0]] = values
    return array


def text(path, rows, head="", separator=" "):
    path.write_text(head + "".join(separator.join(map(str, row)) + "\n" for row in rows))
    return {"files": path.name}


def milc(row, job):
    header = f"---\nJobID: {job}\nlattice_size: 4,4,4,{len(row)}\n...\n"
    return header + "".join(
        f"---\ncorrelator: {key}\ncorrelator_key:   {key}_p000\n...\n"
        + "".join(f"{t}\t{factor * value}\t0.0e+00\n" for t, value in enumerate(row))
        for key, factor in (("RHO", 2), ("PION", 1))
    )


@layout(numbered=False)
def hdf5_compressed_with_no_suffix(folder, values, numbers):
    with h5py.File(folder / "data", "w", userblock_size=512) as file:
        file.create_dataset("a/b", data=values, compression="gzip")
    return {"files": "data"}


@layout(numbered=True)
def hdf5_compound_with_configurations_last(folder, values, numbers):
    with h5py.File(folder / "data.hdf5", "w") as file:
        file["c"] = pairs(np.stack([0 * values.T, values.T]), np.dtype([("r", ">f8"), ("i", "f4")]))
        file["cfgs"] = numbers
    return {"files": "data.hdf5", "axes": [1, "t", "config"], "numbers": "cfgs"}


@layout(numbered=False)
def pytables(folder, values, numbers):
    with h5py.File(folder / "data.h5", "w") as file:
        file["spec/pion"] = np.stack([values, values], -1)[..., None].astype(complex)
        file["spec/pion"].attrs.update(TITLE=h5py.Empty("S1"), odd=h5py.Empty("f8"), mass=0.1)
    return {"files": "data.h5", "where": {"mass": 0.1}, "axes": ["config", "t", "mean", 0]}


@layout(numbered=False)
def npy_in_fortran_order_with_a_wrong_suffix(folder, values, numbers):
    with (folder / "data.h5").open("wb") as file:
        np.save(file, np.asfortranarray(values))
    return {"files": "data.h5"}


@layout(numbered=True)
def npz(folder, values, numbers):
    np.savez_compressed(folder / "data.npz", pion=values[::-1], traj=numbers[::-1])
    return {"files": "data.npz", "numbers": "traj"}


@layout(numbered=True)
def npy_for_each_configuration(folder, values, numbers):
    for number, row in zip(numbers, values, strict=True):
        np.save(folder / f"pion_m0.01_{number}.npy", row)
    return {"files": "pion_*.npy"}


@layout(numbered=True)
def hadrons(folder, values, numbers):
    for place, (number, row) in enumerate(zip(numbers, values, strict=True)):
        with h5py.File(folder / f"meson_l2.{number}.h5", "w") as file:
            for i, sink in enumerate(np.roll(["Gamma5", "GammaX", "GammaT"], place)):
                group = file.create_group(f"meson/meson_{i}")
                group.attrs["gamma_snk"] = np.array([sink.encode()])
                group.attrs["gamma_src"] = np.array([b"Gamma5"])
                group["corr"] = pairs(np.roll(row, 5) * (1 if sink == "Gamma5" else 7))
    where = {"gamma_snk": "Gamma5", "gamma_src": "gamma5"}
    return {"files": "meson_l2.*.h5", "key": "/meson/*/corr", "where": where, "source_t": 5}


@layout(numbered=True)
def hadrons_baryon(folder, values, numbers):
    for number, row in zip(numbers, values, strict=True):
        with h5py.File(folder / f"baryon.{number}.h5", "w") as file:
            for i, quarks in enumerate([b"uud", b"uds"]):
                file.create_group(f"baryon/baryon_{i}/info").attrs["quarksL"] = np.array([quarks])
                file[f"baryon/baryon_{i}/corr"] = pairs(row * (2 - i))
    return {"files": "baryon.*.h5", "where": {"quarksL": "uds"}, "axes": ["config", "t"]}


@layout(numbered=True)
def lalibe(folder, values, numbers):
    for number, row in zip(numbers, values, strict=True):
        partner = -np.roll(row[::-1], 1)
        with h5py.File(folder / f"spec_{number}.h5", "w") as file:
            file[".ComplexDouble"] = np.dtype(complex)
            for source, factor in (("x0_y0_z0_t0", 0.5), ("x2_y2_z2_t6", 1.5)):
                file[f"proton/spin_up/{source}/px0_py0_pz0"] = factor * row.astype(complex)
                file[f"proton_np/spin_up/{source}/px0_py0_pz0"] = factor * partner.astype(complex)
    keys = [f"{hadron}/spin_up/*/px0_py0_pz0" for hadron in ("proton", "proton_np")]
    changes = {"reverse": [False, True], "scale": [1, -1]}
    return {"files": "spec_*.h5", "key": keys, "average": True, **changes}


@layout(numbered=True)
def a_file_for_each_source(folder, values, numbers):
    for number, row in zip(numbers, values, strict=True):
        for source, factor in ((0, 0.5), (6, 1.5)):
            np.save(folder / f"c_{number}_t{source}.npy", factor * row)
    return {"files": "c_{config}_t*.npy", "average": True}


@layout(numbered=False)
def gvar_interleaved_and_gzipped(folder, values, numbers):
    lines = (f"1s0.ll {row}\nrho {row[0]} 1.5  # remark\n" for row in values.tolist())
    (folder / "data.gz").write_bytes(gzip.compress(("# a comment\n" + "".join(lines)).encode()))
    return {"files": "data.gz", "key": "1s0.ll"}


@layout(numbered=False)
def row_per_configuration(folder, values, numbers):
    return text(folder / "c.txt", values)


@layout(numbered=False)
def row_per_configuration_under_a_row_of_times(folder, values, numbers):
    return text(folder / "c.csv", [range(12), *values], separator=",")


@layout(numbered=True)
def row_per_configuration_with_unsorted_numbers(folder, values, numbers):
    order = np.random.default_rng(0).permutation(len(numbers))
    return text(folder / "c.txt", [(numbers[i], *values[i]) for i in order])


@layout(numbered=True)
def rows_tagged_with_their_configuration(folder, values, numbers):
    return text(
        folder / "c.txt", [(f"cfg{n}", *row) for n, row in zip(numbers, values, strict=True)]
    )


@layout(numbered=False)
def row_per_time(folder, values, numbers):
    np.savetxt(folder / "c.txt", np.column_stack([np.arange(12), values.T]))
    return {"files": "c.txt"}


@layout(numbered=True)
def row_per_time_under_configuration_numbers(folder, values, numbers):
    return text(folder / "c.txt", [("t", *numbers), *((t, *v) for t, v in enumerate(values.T))])


@layout(numbered=False)
def row_per_time_without_times(folder, values, numbers):
    return text(folder / "c.txt", values.T) | {"axes": ["t", "config"]}


@layout(numbered=False)
def blocks(folder, values, numbers):
    rows = [(t, value, 0.0) for row in values for t, value in enumerate(row)]
    return text(folder / "c.txt", rows, head="24 12 1 4 1\n")


@layout(numbered=True)
def long_rows_sorted_by_time(folder, values, numbers):
    rows = [(n, t, values[i, t]) for t in range(12) for i, n in enumerate(numbers)]
    return text(folder / "c.txt", rows)


@layout(numbered=True)
def long_rows_from_pandas(folder, values, numbers):
    rows = [(12 * i + t, n, t, values[i, t], 0.0) for i, n in enumerate(numbers) for t in range(12)]
    return text(folder / "c.csv", rows, head=",cfg,t,re,im\n", separator=",")


@layout(numbered=True)
def named_columns_with_words(folder, values, numbers):
    rows = [("pion", t, values[i, t], 9.5, n) for i, n in enumerate(numbers) for t in range(12)]
    return text(folder / "c.txt", rows) | {"columns": ["", "T", "Value", "", "config"]}


@layout(numbered=True)
def table_for_each_configuration(folder, values, numbers):
    for number, row in zip(numbers, values, strict=True):
        (folder / str(number)).mkdir()
        text(folder / str(number) / "c.dat", [(t, f"({value},0.0)") for t, value in enumerate(row)])
    return {"files": "*/c.dat"}


@layout(numbered=False)
def milc_appended(folder, values, numbers):
    (folder / "corr").write_text("".join(map(milc, values, numbers)))
    return {"files": "corr", "key": "PION_p000"}


@layout(numbered=True)
def milc_for_each_configuration(folder, values, numbers):
    for number, row in zip(numbers, values, strict=True):
        (folder / f"corr.a{number:06d}").write_text(milc(0.5 * row, 1) + milc(1.5 * row, 1))
    return {"files": "corr.a*", "where": {"correlator": "PION"}, "average": True}


@layout(numbered=True)
def pyerrors_json(folder, values, numbers):
    pyerrors = pytest.importorskip("pyerrors")
    corr = pyerrors.Corr([pyerrors.Obs([v], ["A"], idl=[numbers.tolist()]) for v in values.T])
    pyerrors.input.json.dump_to_json(corr, str(folder / "c"))
    return {"files": "c.json.gz"}


@layout(numbered=False)
def jackknife_samples(folder, values, numbers):
    np.save(folder / "c.npy", [np.delete(values, i, 0).mean(0) for i in range(len(values))])
    return {"files": "c.npy", "stored": "Jackknife"}


@layout(numbered=True)
def converted(folder, values, numbers):
    series = {"a/pion": Series(np.arange(12), values, "")}
    write_hdf5(folder / "c.h5", Ensemble("e", True, numbers, 0 * numbers, series, 12, "", ""))
    return {"files": "c.h5"}


@layout(numbered=False)
def nested_lists(folder, values, numbers):
    return {"data": values.tolist()}


@pytest.mark.parametrize(("write", "numbered"), LAYOUTS)
def test_every_layout_gives_the_same_ensemble(write, numbered, tmp_path, values, numbers, read):
    ensemble = read(**write(tmp_path, values, numbers))
    np.testing.assert_allclose(ensemble.series["c"].values, values, rtol=1e-13)
    assert ensemble.series["c"].times.tolist() == list(range(12))
    assert ensemble.numbers.tolist() == (numbers.tolist() if numbered else list(range(24)))
    assert ensemble.streams.tolist() == [0] * 24
    assert ensemble.warnings == ()
