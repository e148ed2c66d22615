"""The tiny boxes that rounding leaves round a nearly neutral state, excluded in balls."""

import numpy as np
from flint import acb, arb, arb_mat

from fpdist.proofs.balls import greatest, identity
from fpdist.proofs.boxes import PAD
from fpdist.proofs.charts import Chart, halves
from fpdist.proofs.local import Local
from fpdist.proofs.system import System, column


def is_empty(system: System, box: np.ndarray, free: np.ndarray) -> bool:
    """Estimate 10. Only the `free` coordinates vary in the chart."""
    middle = box.mean(axis=0)
    local = Local(system, [acb(complex(m)) for m in middle.view(complex)])
    steps = [(arb(low) - x).union(arb(high) - x) for low, high, x in zip(*box, middle, strict=True)]
    covariance = local.covariance_within(greatest(step.abs_upper() for step in steps))
    jacobian = identity(len(middle)) - covariance * system.gains
    rows = arb_mat(np.linalg.pinv(np.array(jacobian.mid().tolist(), float)[:, free]).tolist())
    values = rows * (column(local.centre) - column(local.image))
    values += (rows * jacobian) * arb_mat(len(steps), 1, steps)
    return any(value != 0 for value in values.entries())


def cleared(system: System, chart: Chart, boxes: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Those that are still in doubt after at most `most` tests, and the number of tests.

    A cluster is tested as one box, and parted only if that fails."""
    waiting, left, spent = [boxes], [boxes[:0]], 0
    while waiting and spent < most:
        if not len(cluster := chart.kept(waiting.pop())):
            continue
        hull, spent = np.array([cluster[:, 0].min(axis=0), cluster[:, 1].max(axis=0)]), spent + 1
        if is_empty(system, hull, chart.whole[0] < chart.whole[1]):
            continue
        if (widths := hull[1] - hull[0]).max() < 64 * PAD:
            left.append(cluster)
            continue
        side = widths.argmax(keepdims=True)
        cluster = cluster if len(cluster) > 1 else halves(cluster, side)
        waiting += np.array_split(cluster[np.argsort(cluster[:, 0, side[0]])], 2)
    return np.concatenate(left + waiting), spent
