"""Analyse three simulated ensembles, and go on computing with their values.

Usage: python scripts/analyze_ensembles.py [FOLDER]
"""

import sys
from pathlib import Path

import qcdfit

CONFIG = Path(__file__).parent.parent / "configs" / "project.toml"


def main(out: Path) -> None:
    results = qcdfit.run_all(CONFIG, out=out, jobs=2)
    print(f"{'ensemble':<14}{'(a m_pi)^2':<16}{'a m_N':<16}a (m_N - m_pi)")
    for name, result in results.items():
        # Both come from the same resamples, so their difference keeps the correlation.
        pion, nucleon = result["pion.E0"], result["nucleon.E0"]
        print(f"{name:<14}{pion**2!s:<16}{nucleon!s:<16}{nucleon - pion}")
        for warning in result.warnings:
            print(f"Warning: {name}: {warning}", file=sys.stderr)
    print(f"The reports and the summary are under {out}.")


# Worker processes may import this file, and must not start the analyses again.
if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
