"""The tiny boxes that rounding leaves round a nearly neutral state, excluded in balls.

The test is the mean value form of the residual (Estimate 10).
"""

import numpy as np
from flint import acb, arb, arb_mat

from fpdist.proofs.balls import greatest, identity
from fpdist.proofs.charts import Chart, halves
from fpdist.proofs.doubles import PAD
from fpdist.proofs.neighbourhood import Neighbourhood
from fpdist.proofs.system import System, column

_NARROWEST = 64 * PAD  # doubles cannot part a narrower box to any use


def is_empty(system: System, box: np.ndarray, free: np.ndarray) -> bool:
    """Whether the box surely holds no state. Only the `free` coordinates vary in the chart."""
    middle = box.mean(axis=0)
    near = Neighbourhood(system, [acb(complex(m)) for m in middle.view(complex)])
    steps = [(arb(low) - x).union(arb(high) - x) for low, high, x in zip(*box, middle, strict=True)]
    covariance = near.covariance_within(greatest(step.abs_upper() for step in steps))
    jacobian = identity(len(middle)) - covariance * system.gains
    rough = np.array(jacobian.mid().tolist(), float)
    rows = arb_mat(np.linalg.pinv(rough[:, free]).tolist())
    values = rows * (column(near.centre) - column(near.image))
    values += (rows * jacobian) * arb_mat(len(steps), 1, steps)
    return any(value != 0 for value in values.entries())


def cleared(system: System, chart: Chart, boxes: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """The boxes that are still in doubt after at most `most` tests, and the number of tests.

    A cluster is tested as one box, and parted only if that fails."""
    waiting, left, spent = [boxes], [boxes[:0]], 0
    while waiting and spent < most:
        cluster = chart.kept(waiting.pop())
        if not len(cluster):
            continue
        spent += 1
        hull = np.array([cluster[:, 0].min(axis=0), cluster[:, 1].max(axis=0)])
        if is_empty(system, hull, chart.whole[0] < chart.whole[1]):
            continue
        widths = hull[1] - hull[0]
        if widths.max() < _NARROWEST:
            left.append(cluster)
            continue
        side = widths.argmax(keepdims=True)
        if len(cluster) == 1:
            cluster = halves(cluster, side)
        waiting += np.array_split(cluster[np.argsort(cluster[:, 0, side[0]])], 2)
    return np.concatenate(left + waiting), spent
