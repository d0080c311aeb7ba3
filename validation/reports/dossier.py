"""The export of a model for a supervisor: a dossier to read, and the evidence behind it."""

import json
from pathlib import Path

from lapsekit.basics.files import check_writable, write_whole
from lapsekit.governance.archive import Evidence, evidence_path
from lapsekit.governance.inventory import describe, show, today
from lapsekit.governance.policy import policy_in_force
from lapsekit.governance.signing import KeyFile
from lapsekit.store.chain import Entry
from lapsekit.store.workspace import Place, Workspace
from lapsekit.validation.reports.page import render


def export(ref: str, out: str | Path, *, key: KeyFile = None, workspace: Place = None) -> Path:
    """Write a signed zip file with all of a model's evidence and `dossier.html`.

    The dossier describes the version named: by default the champion, or else the latest.
    """
    workspace, path = Workspace.at(workspace), Path(out).resolve()
    check_writable(path)
    name, _, which = ref.partition("@")
    history = workspace.history(name)
    standing = history.find(which or ("champion" if history.champion else "latest"))
    evidence = Evidence.of(name, workspace)
    made, checked = standing.registration, standing.validation
    behind = _study_behind(made, evidence.entries)
    page = render(
        "dossier.html.jinja",
        version=show(made.ref, workspace=workspace),
        fit=json.loads(evidence.files[evidence_path(made, "summary.json")]),
        study=behind
        and json.loads(evidence.files[evidence_path(behind, "study.json")]) | {"entry": behind.seq},
        approval=standing.approval and describe(standing.approval),
        validation=checked
        and json.loads(evidence.files[evidence_path(checked, "validation.json")]),
        versions=[history.row(each, today()) for each in history.versions.values()],
        entries=[describe(entry) for entry in evidence.entries],
        files=list(evidence.files),
        policy=policy_in_force(workspace)[0].model_dump(),
        head=evidence.rows[-1],
    )
    write_whole(path, evidence.archive(page, key))
    return path


def _study_behind(registration: Entry, entries: list[Entry]) -> Entry | None:
    """The last study of the version's data before it was registered, or else the latest that bears on it."""
    studies = [
        entry
        for entry in entries
        if entry.kind == "study"
        and (
            entry.details["fingerprint"] == registration.details["fingerprint"]
            or registration.ref in entry.details["versions"]
        )
    ]
    before = [entry for entry in studies if entry.seq < registration.seq]
    return next(reversed(before or studies), None)
