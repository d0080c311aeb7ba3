"""The export of a model for a supervisor: a dossier to read, and the evidence behind it."""

from pathlib import Path

from lapsekit.basics.files import check_writable, write_whole
from lapsekit.governance.archive import Evidence
from lapsekit.governance.inventory import show
from lapsekit.governance.policy import policy_in_force
from lapsekit.governance.signing import KeyFile
from lapsekit.governance.summaries import describe
from lapsekit.governance.weakening import as_written
from lapsekit.store.health import today
from lapsekit.store.history import History
from lapsekit.store.workspace import Place, Workspace
from lapsekit.validation.reports.life import Life
from lapsekit.validation.reports.page import render


def export(ref: str, out: str | Path, *, key: KeyFile = None, workspace: Place = None) -> Path:
    """Write a signed zip file with all of a model's evidence and `dossier.html`.

    The dossier describes the version named: by default the champion, or else the latest.
    """
    workspace, path = Workspace.at(workspace), Path(out).resolve()
    check_writable(path)
    name, _, which = ref.partition("@")
    known = workspace.history(name)
    made = known.find(which or ("champion" if known.champion else "latest")).registration
    evidence = Evidence.of(name, workspace)
    history = History.of(name, evidence.entries)
    life = Life(history, history.versions[made.details["version"]], evidence, today())
    policy = policy_in_force(workspace)[0].model_dump()
    page = render(
        "dossier.html.jinja",
        version=show(made.ref, workspace=workspace),
        life=life,
        versions=[history.row(each, life.day) for each in history.versions.values()],
        entries=[describe(entry) for entry in evidence.entries],
        files=list(evidence.files),
        policy={setting: as_written(value) for setting, value in policy.items()},
        head=evidence.rows[-1],
    )
    write_whole(path, evidence.archive(page, key))
    return path
