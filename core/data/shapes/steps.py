"""The steps, in order, that take an extract of any shape to a row a policy with its status and exit."""

from lapsekit.data.layouts import CAUSE_DATES
from lapsekit.data.shapes import dated_exits, movements, snapshots, statuses
from lapsekit.data.shapes.history import Record
from lapsekit.data.study import Study
from lapsekit.reading.table import Table


def to_a_row_a_policy(table: Table, study: Study) -> tuple[Record | None, Study]:
    """Reshape the table in place.

    Returns
    -------
    The record of what was known on each day, if policies had several rows, and the study within
    the days that the extract can show.
    """
    roles, record = table.roles, None
    if "reinstatement_date" in roles:
        table.frame[statuses.BACK_ON] = table.frame.pop("reinstatement_date")
    if "status" in roles:
        statuses.read_statuses(table, study)
    if "event_date" in roles:
        movements.date_the_exits(table)
    elif roles.keys() & set(CAUSE_DATES):
        dated_exits.from_cause_dates(table, study)
    elif "status_date" in roles:
        dated_exits.from_status_date(table)
    elif "status" not in roles:
        table.frame["status"] = statuses.all_in_force(table)
    statuses.settle_paid_up(table, study)
    statuses.undo_lapses(table)
    if "event_date" in roles:
        record = movements.from_movements(table, study)
    elif "snapshot_date" in roles:
        record, study = snapshots.from_snapshots(table, study)
    statuses.check_reinstatements(table, study)
    table.frame["status"] = statuses.studied(table.frame["status"], study)
    return record, study
