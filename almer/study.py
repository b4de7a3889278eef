"""Any of the commands' jobs, from a study file."""

from pathlib import Path
from typing import Any

from almer import _family_study, _tariff_study
from almer._files import PathLike
from almer._settings import Settings, read_study
from almer.report import _exports

__all__ = ["run"]


def run(path: PathLike, out: PathLike) -> dict[str, Any]:
    """Run a study file as `almer run` does, and return the contents of summary.json.

    Warnings are not issued but listed in the result, as they are in the report.
    """
    settings = read_study(Path(path))
    if isinstance(settings, Settings):
        return _exports.summary(_tariff_study.carry_out(settings, Path(out)))
    return _family_study.carry_out(settings, Path(out)).summary
