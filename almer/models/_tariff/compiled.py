"""The whole density of a `TariffPosterior` without monotone factors, for nutpie to call.

Its packed data are the likelihood's address with the nuisance's centre and width; the likelihood's
own data; the free values' `centre`, `root` and `shift`; the effects' offset, and their matrix in
sparse rows; the form of the prior of each free value and of each spread; and the `Tables`.
"""

import math

import numpy as np

from almer._core.jit import call_density, entry
from almer._core.labelled import Floats
from almer._core.packing import floats, indices
from almer.models._loops import add_to, dot
from almer.models._priors import shaped
from almer.models._tariff.hierarchy import backward, forward


@entry
def density(x: Floats, out: Floats, data: Floats) -> float:
    facts, centre, root, shift = floats(data, 0), floats(data, 2), floats(data, 3), floats(data, 4)
    offset, starts, columns = floats(data, 5), indices(data, 6), indices(data, 7)
    weights, forms, normal = floats(data, 8), floats(data, 9), floats(data, 12)
    free, groups, later = len(centre), len(floats(data, 13)) // 4, len(normal) // 2
    layout, scales = floats(data, 10).reshape((groups, 5)), floats(data, 13).reshape((groups, 4))
    entries, normal = floats(data, 11), normal.reshape((2, later))
    made = forward(layout, entries, normal, scales, x[free:])
    point, coefficients = np.empty(free + later), np.empty(len(offset) + 1)
    for i in range(free):
        point[i] = centre[i] + dot(root[i * free :], x[:free]) + dot(shift[i * later :], made[0])
    for i in range(later):
        point[free + i] = made[0][i]
    for i in range(len(offset)):
        coefficients[i] = offset[i]
        for k in range(starts[i], starts[i + 1]):
            coefficients[i] += weights[k] * point[columns[k]]
    coefficients[-1] = facts[1] + facts[2] * x[-1]

    slopes, gradient, by_logs = np.zeros(len(coefficients)), np.zeros(len(point)), np.zeros(groups)
    value = call_density(int(facts[0]), coefficients, slopes, floats(data, 1))
    for i in range(len(offset)):
        for k in range(starts[i], starts[i + 1]):
            gradient[columns[k]] += weights[k] * slopes[i]
    out[-1] = slopes[-1] * facts[2]
    for i in range(free + groups):
        at, form = point[i] if i < free else math.log(made[1][i - free]), forms[4 * i :]
        own, slope = shaped(at, form[0], form[1], form[2], form[3])
        value += own
        if i < free:
            add_to(out[:free], gradient[i] + slope, root[i * free :])
            add_to(gradient[free:], gradient[i] + slope, shift[i * later :])
        else:
            by_logs[i - free] = slope
    rest = backward(
        layout, entries, normal, scales, x[free:], made, gradient[free:], by_logs, out[free:]
    )
    return float(value + rest)
