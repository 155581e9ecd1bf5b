import re
import runpy
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_script_remakes_exactly_the_images_of_the_docs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper_figures.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "scripts" / "paper_figures.py"), run_name="__main__")
    page = (ROOT / "docs" / "figures.md").read_text(encoding="utf-8")
    shown = set(re.findall(r"\(figures/(.+?\.png)\)", page))
    assert {path.name for path in tmp_path.iterdir()} == shown
    assert shown <= {path.name for path in (ROOT / "docs" / "figures").iterdir()}
