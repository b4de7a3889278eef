"""Compiling the large kernels in other processes, while a first run reads and samples.

Numba compiles one function at a time in a process, but keeps the results on disk for all.
"""

import atexit
import contextlib
import subprocess
import sys

from almer import laws, risk
from almer._core.errors import PACKAGE
from almer._core.jit import is_cached
from almer._core.threads import cores
from almer.laws._sizes.open_tail import OpenTail
from almer.risk._aggregate.kernels.solve import solve
from almer.risk._ruin.series import invert_each

_KERNELS = {"totals": solve, "ruin": invert_each}
_helpers: dict[str, subprocess.Popen[bytes]] = {}


def start(*names: str) -> None:
    for name in names:
        if name not in _helpers and cores() > 1 and is_cached(_KERNELS[name]) is False:
            # The helper has to load this very copy of the package, whatever its folder holds.
            script = f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as w"
            home = str(PACKAGE.parent)
            command = [sys.executable, "-P", "-c", f"{script}; w.use({name!r})", home]
            quiet = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                _helpers[name] = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                atexit.register(_helpers[name].kill)


def wait() -> None:
    """If a helper failed, its kernel is simply compiled here when it is needed."""
    for helper in _helpers.values():
        helper.wait()


def use(name: str) -> None:
    size = laws.ExponentialMixture([0.9, 0.1], [1, 0.1])
    if name == "totals":
        risk.Aggregate(laws.Poisson(1000), size).ppf(0.995)
        heavy = OpenTail([0.9, 0.1], 1, 2, 4, 1.5)
        risk.Aggregate(laws.Poisson(1000), heavy).predictive().tvar(0.995)
    else:
        surplus = risk.Surplus(size, loading=0.1)
        surplus.ruin(10)
        surplus.ruin(10, 100)
