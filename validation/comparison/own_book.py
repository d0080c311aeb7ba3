"""Whether newer data is of the book on which a version was fitted."""

from lapsekit.basics.errors import InputError
from lapsekit.data.experience import Experience
from lapsekit.store.registry import Version

#: Late reports and corrections move a past count in force by less than this share.
_RESTATEMENT = 0.1


def is_own_book(version: Version, experience: Experience) -> bool:
    """Whether the data has about as many policies in force as the version's own, where that ended."""
    then = version.record["data"]
    if then["fingerprint"] == experience.fingerprint or not then["in_force"]:
        return True
    try:
        in_force = float(experience.as_of(then["end"]).in_force()["count"].sum())
    except InputError:  # it starts after that day
        return False
    return bool(abs(in_force / then["in_force"] - 1) <= _RESTATEMENT)
