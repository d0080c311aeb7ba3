"""The three pages in headless Chromium, at the size of a laptop and in print."""

import html
import json
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

import lapsekit
from lapsekit import governance, validation

from governing import as_, needs

HOSTILE = "<script>document.title='run'</script>"
PROBE = """<script>addEventListener("load", () => {
  const all = query => [...document.querySelectorAll(query)];
  document.body.dataset.seen = JSON.stringify({
    text: document.body.innerText,
    scripts: all("script").length - 1,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    images: all("img").map(i => i.naturalWidth > 0 && i.alt != ""),
    outside: all("[src], [href]").map(e => e.getAttribute("src") ?? e.getAttribute("href"))
      .filter(to => !to.startsWith("data:") && !(to[0] == "#" && document.getElementById(to.slice(1)))),
    answer: document.querySelector(".answer").getBoundingClientRect().bottom,
  });
});</script>"""


def chromium(*arguments):
    program = needs(shutil.which("chromium") or shutil.which("google-chrome"), "Chromium")
    quiet = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--user-data-dir=profile"]
    command = [program, *quiet, *offline, "--window-size=1280,800", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def seen(page):
    """The page allows no script, so the probe goes into a copy without that rule."""
    copy, text = Path("probed.html").resolve(), Path(page).read_text()
    copy.write_text(re.sub("<meta[^>]*Content-Security-Policy[^>]*>", "", text) + PROBE)
    found = json.loads(
        html.unescape(re.search('data-seen="([^"]*)"', chromium("--dump-dom", copy.as_uri()))[1])
    )
    assert (found["scripts"], found["overflow"]) == (0, 0)
    assert [link for link in found["outside"] if not Path(link).is_file()] == []
    assert all(found["images"])
    assert found["answer"] < 600
    assert not re.search(r"\b(nan|inf|Undefined)\b", found["text"])
    chromium("--print-to-pdf=page.pdf", Path(page).resolve().as_uri())
    assert Path("page.pdf").read_bytes().count(b"/Type /Page\n") >= 1
    return found


@pytest.fixture(scope="module")
def data():
    census = lapsekit.synthetic_census(4000, years=6).replace({"channel": {"bank": HOSTILE}})
    return lapsekit.read(census, study_end="2024-12-31")


def test_the_comparison(data):
    result = validation.compare(
        data, ["glm", "glm_level", "standard_formula", "macro_glm"], out="r.html"
    )
    found = seen("r.html")
    assert len(found["images"]) >= 5
    for text in (
        result.verdict[0],
        HOSTILE,
        "Calibration",
        "It needs market series",
        data.fingerprint,
    ):
        assert text in found["text"]


def test_the_validation_and_the_dossier(data):
    version = lapsekit.fit("glm", data, name="m", workspace=as_("ann"))
    validation.validate(version.ref, out="v.html", workspace=as_("val"))
    assert "rates_in_range" in seen("v.html")["text"]
    governance.submit(version.ref, workspace=as_("ann"))
    governance.approve(version.ref, HOSTILE, workspace=as_("bob"))
    validation.export("m", "m.zip")
    zipfile.ZipFile("m.zip").extractall()
    assert HOSTILE in seen("dossier.html")["text"]
