"""Failures late in a run: earlier outputs stay whole, and finished fits are kept."""

import os
import signal
from pathlib import Path

import pytest
from typer.testing import CliRunner

import almer
from almer import _family_study, _tariff_study, cli
from almer._files import staged


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send itself this signal")
def test_an_interrupt_cannot_leave_old_and_new_files_mixed(tmp_path, monkeypatch):
    def interrupted(self, target):
        signal.raise_signal(signal.SIGINT)
        return os.rename(self, target)  # noqa: PTH104

    def write(text):
        with staged(tmp_path) as scratch:
            for name in "abc":
                (scratch / name).write_text(text)

    write("old")
    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write("new")
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize(
    ("fault", "status", "earlier"),
    [(OSError("No space left"), 1, False), (KeyboardInterrupt(), 130, True)],
)
def test_a_finished_fit_outlives_a_later_failure(
    frame, tmp_path, monkeypatch, fault, status, earlier
):
    def fail(*_):
        raise fault

    monkeypatch.setattr(_tariff_study, "checks_of", fail)
    frame.to_parquet(file := tmp_path / "policies.parquet")
    (out := tmp_path / "out").mkdir()
    before = dict.fromkeys(["fit.nc", "report.html"] * earlier, b"earlier")
    for name, content in before.items():
        (out / name).write_bytes(content)
    options = "--exposure years --claims claims --factors zone,car --out"
    result = CliRunner().invoke(cli._app, ["tariff", str(file), *options.split(), str(out)])
    kept = out / ("rescued-fit.nc" if earlier else "fit.nc")
    assert result.exit_code == status
    assert str(kept) in result.stderr
    assert almer.load(kept).converged
    assert contents(out) == before | {kept.name: kept.read_bytes()}


def test_the_families_fits_are_kept_too(tmp_path, monkeypatch):
    monkeypatch.setattr(_family_study, "compare", lambda _: 1 / 0)
    (tmp_path / "in.csv").write_text("k,n\n0,80\n1,15\n2,5\n")
    (tmp_path / "s.toml").write_text(
        '[counts]\nfile = "in.csv"\nclaims = "k"\npolicies = "n"\nfamilies = ["poisson"]'
    )
    with pytest.raises(ZeroDivisionError, match="is kept"):
        almer.study.run(tmp_path / "s.toml", tmp_path / "out")
    assert almer.load(tmp_path / "out" / "poisson.nc").model.family == "poisson"
