"""Writing a run's files as they come, without mixing them with those of an earlier run."""

import contextlib
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from types import TracebackType
from typing import Self

from almer._core.files import staged
from almer._core.text import listed


class Delivery:
    """Early files go to `home`: the folder itself, unless that holds an earlier run.

    They then wait in a subfolder, so that the earlier run stays whole until this one is.
    """

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._folder, self._names, self._written = folder, names, list[str]()
        is_taken = any(os.path.lexists(folder / name) for name in names)
        self.home = folder / "unfinished" if is_taken else folder

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if error is not None and self._written:
            kept = listed([self.home / name for name in self._written])
            error.add_note(f"What was finished is kept: {kept}.")

    @contextlib.contextmanager
    def early(self) -> Iterator[Path]:
        with staged(self.home) as scratch:
            yield scratch
            names = sorted(file.name for file in scratch.iterdir())
            if not self._written:
                self._clear()
        self._written += names

    @contextlib.contextmanager
    def final(self) -> Iterator[Path]:
        """What an earlier run wrote and this one does not goes to the subfolder "superseded"."""
        is_apart = self.home != self._folder
        with staged(self._folder, self._names if is_apart else ()) as scratch:
            for name in self._written if is_apart else ():
                shutil.copyfile(self.home / name, scratch / name)
            yield scratch
        self._clear()
        with contextlib.suppress(OSError):
            if is_apart:
                self.home.rmdir()

    def _clear(self) -> None:
        """Empty the subfolder of what this run, or one that was given up, left in it."""
        for name in self._names if self.home != self._folder else ():
            (self.home / name).unlink(missing_ok=True)
