"""How late can a two-state fit start before it loses the excited state? A study from Python.

python scripts/stability_study.py [FOLDER]
"""

import sys
from pathlib import Path

from qcdfit import figures, study

CONFIG = {
    "study": {"experiments": 1000},
    "truth": {
        "times": 24,
        "spectra": {"C": {"energies": [0.5, 1.0]}},
        "correlators": {"C": {"amplitudes": [1.0, 0.8]}},
    },
    "noise": {"kind": "independent", "relative": 0.005, "growth": 0.1},
    "spectra": {"C": {"states": 2, "ground": "0.6(4)", "gaps": "log 0.7(7)"}},
    "correlators": {"C": {"amplitudes": "0.5(2.0)"}},
    "sweep": {"correlators.C.tmin": [0, 2, 4, 6, 8]},
}


def main(folder: Path) -> None:
    found = study.run(CONFIG)
    for row in found.rows:
        excited = row.values["C.E1"]
        print(
            f"{row.label}: {row.failed} of {row.experiments} fits failed; E1 has a median error of "
            f"{excited.median_error:.3f}, which holds the truth in {excited.coverage_1:.0%}"
        )
    found.save(folder)
    figures.save_study(found, folder)
    print(f"Wrote {folder}: study.json, figures/")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path("results", "stability-study"))
