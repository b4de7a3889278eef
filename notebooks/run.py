"""Execute notebooks, two at a time. With --save, their outputs are written back."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path, save: bool) -> str:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True).execute()
    if save:
        nbformat.write(notebook, path)
    return path.name


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("paths", nargs="*", type=Path)
    given = parser.parse_args()
    # The kernel is started as `python`, which has to be this environment's.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    paths = given.paths or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ProcessPoolExecutor(2) as pool:
        for name in pool.map(partial(execute, save=given.save), paths):
            print(f"{name} ran", flush=True)
