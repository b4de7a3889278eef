"""The peer of the heavy-tailed benchmarks: one real FFT for each draw."""

import numpy as np


def quantile_by_fft(limited_mean, claims, level, near, points=2**16):
    """A mean-preserving lattice, damped against wrapping. It is told roughly where to look."""
    step, used = 2 * near / points, int(0.55 * points)
    beyond = np.diff(limited_mean(step * np.arange(used + 1))) / step
    damping = np.exp(-18 / points * np.arange(used))
    claim = np.fft.rfft(-np.diff(beyond, prepend=1) * damping, points)
    cdf = (np.fft.irfft(np.exp(claims * (claim - 1)))[:used] / damping).cumsum()
    k = np.searchsorted(cdf, level)
    return step * (k + 0.5 - (cdf[k] - level) / (cdf[k] - cdf[k - 1]))
