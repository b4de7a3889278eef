"""Loading the libraries that write to the home folder as they are imported."""

import atexit
import contextlib
import functools
import importlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from almer._core.errors import ignoring


def load(name: str) -> Any:
    """Import nutpie or PyMC, quietly, and even if the home folder cannot be written to."""
    if name in sys.modules:
        return importlib.import_module(name)
    # ArviZ 0.23 announces its successor, and notes the day on which it did so.
    with ignoring(r"\s*ArviZ is undergoing", FutureWarning), spare_folders():
        return importlib.import_module(name)


@contextlib.contextmanager
def spare_folders() -> Iterator[None]:
    """Meanwhile, point ArviZ, Matplotlib and PyTensor to a temporary folder if they need one."""
    home, own = Path(os.path.expanduser("~")), os.environ  # noqa: PTH111  Path.home() may raise.
    flags, changes = own.get("PYTENSOR_FLAGS", ""), {}
    if not _can_write(Path(own.get("XDG_CACHE_HOME") or home / ".cache")):
        changes["XDG_CACHE_HOME"] = _spare()
    if not (own.get("MPLCONFIGDIR") or _can_write(home / ".config")):
        changes["MPLCONFIGDIR"] = _spare()
    if "compiledir" not in flags and not _can_write(home / ".pytensor"):
        changes["PYTENSOR_FLAGS"] = f"base_compiledir={_spare()},{flags}"
    before = {name: own.get(name) for name in changes}
    own.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del own[name]
            else:
                own[name] = value


def _can_write(folder: Path) -> bool:
    try:
        nearest = next((path for path in (folder, *folder.parents) if path.exists()), folder)
        with tempfile.TemporaryFile(dir=nearest):
            return folder.is_absolute()
    except OSError:
        return False


@functools.cache
def _spare() -> str:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="almer-"), True)
    return folder
