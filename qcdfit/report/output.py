"""Everything that is written beside a result: figures, tables and the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from qcdfit.analysis.result import Outcome
from qcdfit.atomic import write_text
from qcdfit.report.escaping import file_stems
from qcdfit.report.html import fragment
from qcdfit.report.text import comparison


def write_report(
    result: Outcome,
    folder: Path,
    *,
    preset: str = "column",
    formats: Sequence[str] = ("pdf", "png"),
    spacing: float | None = None,
) -> None:
    from qcdfit.report.figures import masses, save

    names = masses.two_point_names(result)
    for name, stem in zip(names, file_stems(f"{n}-effective-mass" for n in names), strict=True):
        ax = masses.effective_mass(result, name, preset=preset, spacing=spacing)
        save(ax, *(folder / "figures" / f"{stem}.{suffix}" for suffix in ("csv", *formats)))
    write_text(folder / "report.html", fragment(result))


def write_comparison(results: Mapping[str, Outcome], folder: Path) -> None:
    write_text(folder / "summary.txt", comparison(results) + "\n")
