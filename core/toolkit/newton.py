"""Newton's method for a concave log-likelihood. It converges or says which term did not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import ConvergenceError

_MAX_STEPS, _MAX_HALVINGS = 100, 40
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Maximum:
    estimate: Floats
    inverse_information: Floats
    log_likelihood: float
    steps: int


def maximise(
    objective: Callable[[Floats], tuple[float, Floats, Floats]],
    start: Floats,
    names: Sequence[str],
    scale: Floats,
    penalty: Floats,
) -> Maximum:
    """Maximise `objective`, which returns the log-likelihood, its gradient and the information.

    `scale` is the spread of each coefficient's column, so that no unit of measure affects when
    the search stops. `penalty` is the precision of a normal prior at zero on each coefficient.
    """

    def evaluate(point: Floats) -> tuple[float, Floats, Floats]:
        with np.errstate(all="ignore"):
            value, gradient, information = objective(point)
        prior = penalty * point
        return value - float(prior @ point) / 2, gradient - prior, information + np.diag(penalty)

    point, units = start, np.outer(scale, scale)
    value, gradient, information = evaluate(point)
    for steps in range(_MAX_STEPS):
        if not np.isfinite(information).all():
            break
        sizes, directions = np.linalg.eigh(information / units)
        if len(sizes) and sizes[0] < max(1e-8, 1e-14 * sizes[-1]):
            raise _no_maximum(names, directions[:, 0])
        inverse = (directions / sizes) @ directions.T / units
        step = inverse @ gradient
        if np.abs(step * scale).max(initial=0) < _TOLERANCE:
            return Maximum(point + step, inverse, value + float(penalty @ point**2) / 2, steps)
        step /= max(1.0, np.abs(step * scale).max() / 3)
        for _ in range(_MAX_HALVINGS):
            trial = evaluate(point + step)
            if trial[0] >= value - 1e-11 * (1 + abs(value)):
                break
            step /= 2
        else:
            break
        point, (value, gradient, information) = point + step, trial
    raise _no_maximum(names, (point - start) * scale)


def _no_maximum(names: Sequence[str], drift: Floats) -> ConvergenceError:
    return ConvergenceError(
        f"The fit did not converge: the data sets no limit to the effect of "
        f"'{names[int(np.argmax(np.abs(drift)))]}'. That happens when a term separates the "
        "policies that lapsed from the others. Leave it out, or merge its levels."
    )
