"""The README and the docs are run as a reader would, each page in a copy of the examples."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import qcdfit
from qcdfit.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These need a cluster, or the reader's own files.
NOT_HERE = re.compile(r"dask_jobqueue|--scheduler|\*\.h5|pion\.toml kaon\.toml")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_command(line):
    words = shlex.split(line, comments=True)[1:]
    if words[0] == "study":
        words += ["--experiments", "2", "--jobs", "1"]
    if words[0] == "plot" and not Path(words[1]).exists():
        qcdfit.run(f"configs/{Path(words[1]).name}.toml").save(words[1])
    if words[0] in ("fit", "run"):
        words += ["--no-report"]  # figures are slow, and have tests of their own
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert done.exit_code == 0, f"{line}\n{done.output}"


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    for folder in "configs", "data":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    script = []
    for language, text in blocks(page):
        if language == "toml":
            assert tomllib.loads(text)
            if named := re.match(r"# (\S+\.toml)\n", text):  # a whole config
                Path(named[1]).write_text(text)
                assert qcdfit.run(named[1]).usable
        elif language == "sh":
            for line in text.splitlines():
                if line.startswith("qcdfit ") and not NOT_HERE.search(line):
                    run_command(line)
        elif language == "python" and not NOT_HERE.search(text):
            script.append(text)
    Path("page.py").write_text("\n".join(script))
    runpy.run_path("page.py", {"qcdfit": qcdfit})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r'\]\(([^)\s]+)\)|src="([^"]+)"', page.read_text()):
        path, _, anchor = "".join(target).partition("#")
        if "://" not in path:
            linked = page.parent / path if path else page
            assert linked.exists(), path
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
