"""The pages in headless Chromium, at the size of a laptop and in print."""

import html
import json
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import lapsekit
from lapsekit import governance, validation

from governing import as_, needs

pytestmark = pytest.mark.slow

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
    study = validation.study(data, "channel")
    version = lapsekit.fit("graduated", data, name="m", workspace=as_("ann"))
    validation.validate(version.ref, out="v.html", workspace=as_("val"))
    assert "rates_in_range" in seen("v.html")["text"]
    governance.submit(version.ref, workspace=as_("ann"))
    governance.approve(version.ref, HOSTILE, workspace=as_("bob"))
    validation.export("m", "m.zip")
    zipfile.ZipFile("m.zip").extractall()
    text = seen("dossier.html")["text"]
    for part in (HOSTILE, "The study behind it", study.verdict[0]):
        assert part in text
    assert "order = 2" in text
    assert "format = {" not in text
    assert governance.verify_archive("m.zip").passed


LINK = "<a href='https://example.org'>%{x}</a></script>"
READER = """<script>addEventListener("load", async () => {
  const get = id => document.getElementById(id), seen = {};
  const pause = () => new Promise(done => setTimeout(done, 200));
  const texts = row => [...row.cells].map(cell => cell.textContent);
  const table = () => [...get("figures").rows].slice(1).map(texts);
  const pick = (id, text) => {
    get(id).selectedIndex = [...get(id).options].findIndex(option => option.text == text);
    get(id).dispatchEvent(new Event("change", {bubbles: true}));
  };
  pick("rows", "channel");
  pick("columns", "smoker");
  seen.count = table();
  document.querySelector("[value=_amount]").click();
  seen.amount = table();
  await pause();
  const box = document.querySelector("#heat .hm image").getBoundingClientRect();
  const at = {bubbles: true, clientX: box.left + 20, clientY: box.top + 5};
  document.querySelector("#heat .nsewdrag").dispatchEvent(new MouseEvent("mousemove", at));
  await pause();
  seen.hover = document.querySelector("#heat .hovertext")?.textContent;
  seen.ticks = [...document.querySelectorAll("#heat .xtick text")].map(tick => tick.textContent);
  [...document.querySelectorAll("#filters label")].find(label => label.textContent == " yes").click();
  seen.filtered = table();
  seen.links = document.querySelectorAll("a, img").length;
  seen.title = document.title;
  seen.overflow = document.documentElement.scrollWidth - document.documentElement.clientWidth;
  document.body.dataset.seen = JSON.stringify(seen);
});</script>"""


def test_the_study_regroups_filters_and_shows_labels_as_text():
    census = lapsekit.synthetic_census(4000, years=6).replace(
        {"channel": {"bank": HOSTILE, "agent": LINK}}
    )
    census = census.assign(
        policy_id="POL" + census["policy_id"].astype(str), amount=50 * census["issue_age"] ** 2
    )
    flat = pd.DataFrame({"policy_year": [1], "rate": [0.07]})
    data = lapsekit.read(census, study_end="2024-12-31")
    study = validation.study(data, expected=flat, out="s.html", record=False)
    page, wait = Path("s.html").read_text("utf-8"), "--virtual-time-budget=5000"
    assert not re.search("POL[0-9]", page)
    # Under its own rule on scripts, the page draws.
    assert 'class="heatmaplayer' in chromium(wait, "--dump-dom", Path("s.html").resolve().as_uri())
    copy = Path("probed.html").resolve()
    copy.write_text(
        re.sub("<meta[^>]*Content-Security-Policy[^>]*>", "", page, count=1) + READER, "utf-8"
    )
    dump = chromium(wait, "--dump-dom", copy.as_uri())
    found = json.loads(html.unescape(re.search('<body data-seen="([^"]*)"', dump)[1]))
    for measure, end in {"count": "", "amount": "_amount"}.items():
        ours = [
            [
                row["channel"],
                row["smoker"],
                f"{row[f'rate{end}']:.2%}",
                f"{row[f'lower{end}']:.2%} to {row[f'upper{end}']:.2%}",
                f"{row[f'credibility{end}']:.0%}",
                f"{row[f'actual_over_expected{end}']:.0%}",
            ]
            for row in study.table("channel", "smoker").to_dict("records")
        ]
        assert [[*row[:2], *row[4:7], row[8]] for row in found[measure]] == ours
    assert found["filtered"] == [row for row in found["amount"] if row[1] == "no"]
    assert f"channel {LINK}, smoker no" in found["hover"]
    assert found["amount"][0][4] in found["hover"]
    assert found["ticks"][1].startswith(HOSTILE[:20])
    assert (found["links"], found["overflow"], found["title"]) == (
        0,
        0,
        f"Experience study of {data.origin.name}",
    )
