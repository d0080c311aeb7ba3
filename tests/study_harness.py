"""How often the known-truth checks fail a wrong model, and a sound one, in the quick profile.

Run it as `python tests/study_harness.py [SEEDS]`. The tests use none of these seeds.
"""

import sys
from pathlib import Path

import pandas as pd

from lapsekit.toolkit import spread
from lapsekit.validation import check_model
from lapsekit.validation.harness.truth.kinds import KINDS

sys.path.append(str(Path(__file__).with_name("support")))
import wrong

MILDER = {
    "5% high": (wrong.off_by(1.05), "truth_steady"),
    "10% high": (wrong.off_by(1.1), "truth_steady"),
    "three quarters as wide": (wrong.widened(wrong.Chance, 0.75), "truth_steady"),
    "three times as wide": (wrong.widened(wrong.Plain, 3), "truth_drift"),
}
EVERY_CHECK = [f"truth_{kind}" for kind in KINDS]
SOUND = {
    "sound: the scaffold": (wrong.Plain, ["truth_steady", "truth_drift", "truth_shocks"]),
    "sound: no shock": (wrong.Chance, ["truth_steady"]),
    "sound: last year alone": (wrong.LastYear, ["truth_steady"]),
    "sound: glm_level, every kind": ("glm_level", EVERY_CHECK),
}


def failures(seed):
    asked = {name: (own[0], [own[1]]) for name, own in (wrong.WRONG | MILDER).items()} | SOUND
    return {
        name: not check_model(model, only=checks, seed=seed, raise_on_failure=False).passed
        for name, (model, checks) in asked.items()
    }


if __name__ == "__main__":
    seeds = range(100, 100 + int([*sys.argv, 20][1]))
    print(f"Of {len(seeds)} seeds, those at which the model fails:")
    print(pd.DataFrame(spread(failures, seeds)).sum().to_string())
