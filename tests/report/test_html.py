import json
import os
import re
import select
import shutil
import subprocess
from dataclasses import replace
from html import unescape

import pytest

from qcdfit.report import html
from qcdfit.report.methods import methods
from qcdfit.report.output import write_report

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
CONTENT = """({
    text: document.body.innerText,
    widths: [...document.images].map(image => image.naturalWidth),
    sections: [...document.querySelectorAll("section")].map(section => section.id),
    injected: document.querySelectorAll("b, script").length,
})"""


class Browser:
    """Chromium's DevTools protocol, over pipes."""

    def __init__(self, process):
        self.process, self.pending, self.events = process, b"", []

    def receive(self):
        while b"\0" not in self.pending:
            assert select.select([self.process.stdout], [], [], 120)[0], "the browser is silent"
            received = os.read(self.process.stdout.fileno(), 1 << 20)
            assert received, "the browser has stopped"
            self.pending += received
        message, _, self.pending = self.pending.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, session=None, **parameters):
        message = {"id": 1, "method": method, "params": parameters}
        self.process.stdin.write(json.dumps(message | (session or {})).encode() + b"\0")
        while "id" not in (reply := self.receive()):
            pass
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path):
        """What the page holds, with its console messages and its requests for other files."""
        target = self.call("Target.createTarget", url="about:blank")
        session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Log", "Network"):
            self.call(f"{domain}.enable", session)
        self.events = []
        self.call("Page.navigate", session, url=path.as_uri())
        ready = 'location.protocol == "file:" && document.readyState == "complete"'
        while not self.call("Runtime.evaluate", session, expression=ready)["result"].get("value"):
            pass
        page = self.call("Runtime.evaluate", session, expression=CONTENT, returnByValue=True)
        addresses = [each["request"]["url"] for each in self.seen("Network.requestWillBeSent")]
        return page["result"]["value"] | {
            "console": [each["entry"]["text"] for each in self.seen("Log.entryAdded")],
            "requests": [url for url in addresses if not url.startswith(("data:", path.as_uri()))],
        }


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        pytest.skip("needs Chromium")
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it will not start as root otherwise
    # The protocol is spoken on file descriptors 3 and 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as process:
        yield Browser(process)
        process.terminate()


def test_the_report_opens_whole_and_needs_nothing_else(browser, scan, tmp_path):
    write_report(replace(scan, warnings=("Mind the <b>gap</b>.",)), tmp_path, formats=["png"])
    page = browser.open(tmp_path / "report.html")
    assert page["console"] == page["requests"] == []
    assert page["widths"] == [1012] * len(list(tmp_path.glob("figures/*.png")))
    assert len(page["widths"]) >= 9
    assert page["sections"] == ["answer", "figures", "fits", "settings", "provenance", "methods"]
    for name in scan:
        assert str(scan[name]) in page["text"]
    assert page["text"].index("Mind the <b>gap</b>.") < page["text"].index("Figures")
    assert scan.provenance.checksum in page["text"]


def test_names_stay_text_in_the_browser(browser, awkward, tmp_path):
    (tmp_path / "page.html").write_text(html.page(awkward, [], {}), encoding="utf-8")
    page = browser.open(tmp_path / "page.html")
    assert page["injected"] == 0
    for name in [*(f"{name}.E0" for name in awkward.correlators), awkward.provenance.ensemble]:
        assert name in page["text"]


def test_the_browser_would_notice_a_missing_image(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="missing.png"><b>x</b>')
    page = browser.open(tmp_path / "page.html")
    assert (page["widths"], page["injected"], len(page["requests"])) == ([0], 1, 1)
    assert page["console"]


def test_the_fragment_has_the_values_and_no_markup_from_names(awkward):
    fragment = html.fragment(awkward)
    assert "<b>" not in fragment
    assert "<script" not in fragment
    for name in awkward:
        assert f"{name}</td>" in unescape(fragment)
        assert str(awkward[name]) in fragment


def test_only_an_unusable_result_raises_the_alarm(meson, gevp, unusable):
    for show in (html.fragment, lambda result: html.page(result, [], {})):
        assert ["NOT USABLE" in show(each) for each in (meson, gevp, unusable)] == [
            False,
            False,
            True,
        ]


@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        (
            {},
            ["400 bootstrap", "t = 2..16, with 2 states", "Hotelling"],
            ["Bruno", "Jay", "raised"],
        ),
        ({"weights": "diagonal"}, ["uncorrelated", "Bruno"], ["Hotelling", "enlarged"]),
        ({"calibrate": False}, ["Neither errors nor p-values"], ["Hotelling", "enlarged"]),
        ({"svdcut": 0.05}, ["at least 0.05 of", "cross-validation"], ["Hotelling"]),
        ({"method": "jackknife", "bin": 4}, ["60 bins of 4", "60 jackknife"], ["bootstrap"]),
        ({"tmin": [2, 3]}, ["2 fits with different windows,", "Jay"], ["numbers of states"]),
    ],
)
def test_the_methods_are_those_of_this_analysis(meson_fitter, options, present, absent):
    paragraph, papers = methods(meson_fitter(**options))
    text = " ".join([paragraph, *papers])
    assert [phrase for phrase in present if phrase not in text] == []
    assert [phrase for phrase in absent if phrase in text] == []
    cited = re.findall(r"\d+", " ".join(re.findall(r"\[[\d, ]+\]", paragraph)))
    assert list(map(int, cited)) == list(range(1, len(papers) + 1))


def test_the_methods_of_a_gevp_without_fits(gevp):
    paragraph, papers = methods(gevp)
    assert "t0 = 1" in paragraph
    assert "Nothing is fitted" in paragraph
    assert len(papers) == 2
