"""Writing files so that a failure leaves earlier ones whole."""

import contextlib
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from almer._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written to, before any work is spent."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest.name} is a file, not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: permission is denied.")


def check_outputs(folder: Path, names: Collection[str], sources: Iterable[Path | None]) -> None:
    """Refuse a folder in which the named files could not be written, or would replace an input."""
    check_writable(folder)
    for source in filter(None, sources):
        if source.name in names and source.resolve().parent == folder.resolve():
            raise InputError(f"The output would overwrite {source}. Write it elsewhere.")


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all have been written."""
    check_writable(folder)
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            if blocked := [file.name for file in files if (folder / file.name).is_dir()]:
                raise InputError(f"Cannot write {folder / blocked[0]}: a folder has that name.")
            for file in files:
                file.replace(folder / file.name)
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
