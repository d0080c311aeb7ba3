"""A study as one offline page, with its cells and the script that regroups them."""

import base64
import hashlib
from importlib import resources
from typing import Any

import pandas as pd

from lapsekit.validation.experience_study import measures
from lapsekit.validation.experience_study.result import ExperienceStudy
from lapsekit.validation.reports.page import render


def study_page(study: ExperienceStudy) -> str:
    charts = (resources.files("plotly") / "package_data/plotly.min.js").read_text("utf-8")
    own = (resources.files("lapsekit.validation.reports") / "templates/study.js").read_text("utf-8")
    scripts = [charts.replace("</script", r"<\/script").replace("\r", ""), own]
    digests = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in scripts
    )
    return render(
        "study.html.jinja",
        study=study.summary(),
        cube=_for_the_script(study),
        scripts=scripts,
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests),
    )


def _for_the_script(study: ExperienceStudy) -> dict[str, Any]:
    cube, dimensions = study._compared, []
    for name, column in cube.levels.items():
        codes, levels = pd.factorize(column, sort=True)
        dimensions.append({"name": name, "levels": list(map(str, levels)), "codes": codes.tolist()})
    return {
        "dimensions": dimensions,
        "totals": {name: own.round(6).tolist() for name, own in cube.totals.items()},
        "expectations": study._names,
        "by": study.by,
        "z": measures.Z,
        "full_credibility": measures.FULL_CREDIBILITY,
    }
