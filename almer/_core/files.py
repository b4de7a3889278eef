"""Writing files so that a failure leaves earlier ones whole."""

import contextlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from almer._core.errors import InputError
from almer._core.text import listed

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
def staged(folder: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all have been written.

    Any of the `outdated` files that they do not replace goes to the subfolder "superseded".
    """
    check_writable(folder)
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    # Not by `tempfile`, whose folders are private: on Windows the files would stay so.
    scratch = folder / f".writing-{secrets.token_hex(4)}"
    try:
        (new := scratch / "new").mkdir(parents=True)
        yield new
        files = sorted(new.iterdir())
        if blocked := [file.name for file in files if (folder / file.name).is_dir()]:
            raise InputError(f"Cannot write {folder / blocked[0]}: a folder has that name.")
        for file in files:  # A full disk may show only now, and a power cut must find no holes.
            with file.open("rb+") as opened:
                os.fsync(opened.fileno())
        stale = [n for n in outdated if (folder / n).is_file() and not (new / n).exists()]
        with _undisturbed():
            _replace_all(files, stale, folder, scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _replace_all(files: list[Path], stale: list[str], folder: Path, spare: Path) -> None:
    """Move the files into the folder. If one cannot go, undo all the moves.

    All the old files leave before a new one comes, so that not even a kill can mix the two.
    """
    moves = [(folder / name, folder / "superseded" / name) for name in stale]
    if len(files) > 1:
        old = [folder / file.name for file in files if os.path.lexists(folder / file.name)]
        moves += [(path, spare / f"old-{path.name}") for path in old]
    moves += [(file, folder / file.name) for file in files]
    done: list[tuple[Path, Path]] = []
    try:
        for source, place in moves:
            target = folder / source.name
            place.parent.mkdir(exist_ok=True)
            source.replace(place)
            done.append((source, place))
    except OSError as error:
        outcome = "The earlier files are as they were."
        for source, place in reversed(done):
            try:
                place.rename(source)
            except OSError:
                outcome = (
                    f"{folder / source.name} could not be put back, so do not use the folder's "
                    "files together."
                )
        raise type(error)(
            f"Cannot replace {target}: {error.strerror or error}. If another program has it open, "
            f"close it there and run again. {outcome}"
        ) from error


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold an interrupt back until the end, so that old files and new are never left mixed."""
    if threading.current_thread() is not threading.main_thread():  # No signal reaches the others.
        yield
        return
    held: list[int] = []
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is not None]
    before = {n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for caught in held[:1]:
            signal.raise_signal(caught)


@contextlib.contextmanager
def rescuing(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield a place for finished fits by name, which are saved if the work then fails.

    Beside an earlier run's outputs they get other names, so that those still belong together.
    """
    finished: dict[str, Any] = {}
    try:
        yield finished
    except BaseException as error:
        crowded = any(folder.glob("*.nc")) or (folder / "report.html").exists()
        kept = []
        for name, fit in finished.items():
            with contextlib.suppress(OSError, InputError):  # The first fault is the one to tell.
                fit.save(path := folder / f"{'rescued-' * crowded}{name}.nc")
                kept.append(path)
        if kept:
            error.add_note(f"What had been fitted is kept, for almer.load: {listed(kept)}.")
        raise
