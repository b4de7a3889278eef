"""Any of the commands' jobs, from a study file."""

from pathlib import Path
from typing import Any

from almer._core.files import PathLike
from almer.study._settings import TariffSettings, read_study

__all__ = ["run"]


def run(path: PathLike, out: PathLike) -> dict[str, Any]:
    """Run a study file as `almer run` does, and return the contents of summary.json.

    Warnings are not issued but listed in the result, as they are in the report.
    """
    # The command line loads this package too, and `almer --help` has to answer at once.
    from almer.report._tariff import exports
    from almer.study import _families, _tariff

    settings = read_study(Path(path))
    if isinstance(settings, TariffSettings):
        return exports.summary(_tariff.carry_out(settings, Path(out)))
    return _families.carry_out(settings, Path(out)).summary
