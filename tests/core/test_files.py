"""Failures late in a run: earlier outputs stay whole, and finished fits are kept."""

import os
import signal
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import almer
from almer import cli
from almer._core.files import staged
from almer.report._sheets import write_csv
from almer.study import _families, _review


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send itself this signal")
def test_an_interrupt_cannot_leave_old_and_new_files_mixed(tmp_path, monkeypatch, request):
    def interrupted(self, target):
        signal.raise_signal(signal.SIGINT)
        return os.rename(self, target)  # noqa: PTH104

    def write(text):
        with staged(tmp_path) as scratch:
            for name in "abc":
                (scratch / name).write_text(text)

    write("old")
    monkeypatch.setattr(Path, "replace", interrupted)
    # A job that a shell started in the background inherits a SIGINT that is ignored.
    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write("new")
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize(
    ("fault", "status", "earlier"),
    [(OSError("No space left"), 1, False), (KeyboardInterrupt(), 130, True)],
)
@pytest.mark.long
def test_a_finished_fit_outlives_a_later_failure(
    frame, tmp_path, monkeypatch, fault, status, earlier
):
    def fail(*_):
        raise fault

    monkeypatch.setattr(_review, "checks_of", fail)
    frame.to_parquet(file := tmp_path / "policies.parquet")
    (out := tmp_path / "out").mkdir()
    before = dict.fromkeys(["fit.nc", "report.html"] * earlier, b"earlier")
    for name, content in before.items():
        (out / name).write_bytes(content)
    options = "--exposure years --claims claims --factors zone,car --out"
    result = CliRunner().invoke(cli._app, ["tariff", str(file), *options.split(), str(out)])
    kept = out / ("unfinished/fit.nc" if earlier else "fit.nc")
    assert result.exit_code == status
    assert str(kept) in result.stderr
    assert almer.load(kept).converged
    early = {"fit.nc", "rate_table.csv", "rate_table.xlsx", "relativities.csv", "study.toml"}
    assert set(contents(kept.parent)) == early
    assert {name: (out / name).read_bytes() for name in before} == before


def test_the_families_fits_are_kept_too(tmp_path, monkeypatch):
    monkeypatch.setattr(_families, "compare", lambda _: 1 / 0)
    (tmp_path / "in.csv").write_text("k,n\n0,80\n1,15\n2,5\n")
    (tmp_path / "s.toml").write_text(
        '[counts]\nfile = "in.csv"\nclaims = "k"\npolicies = "n"\nfamilies = ["poisson"]'
    )
    with pytest.raises(ZeroDivisionError, match="is kept"):
        almer.study.run(tmp_path / "s.toml", tmp_path / "out")
    assert almer.load(tmp_path / "out" / "poisson.nc").model.family == "poisson"


@pytest.mark.parametrize("locked", "abcd")
def test_an_output_that_cannot_be_replaced_leaves_all_as_they_were(tmp_path, monkeypatch, locked):
    def replace(self, target):
        if target.name == locked:
            raise PermissionError(13, "Access is denied")
        return os.replace(self, target)  # noqa: PTH105

    def write():
        with staged(tmp_path) as scratch:
            for name in "abcd":
                (scratch / name).write_text("new")

    for name in "acd":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(
        PermissionError, match=rf"replace .*{locked}: Access is denied.*has it open"
    ):
        write()
    assert contents(tmp_path) == dict.fromkeys("acd", b"old")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_outputs_are_made_as_openly_as_anything_else_in_their_folder(tmp_path):
    (folder := tmp_path / "ordinary").mkdir()
    (folder / "file").touch()
    with staged(tmp_path) as scratch:
        # On Windows a file inherits its rights from the folders that it was made in.
        assert {own.stat().st_mode for own in (scratch, scratch.parent)} == {folder.stat().st_mode}
        (scratch / "file").touch()
    assert (tmp_path / "file").stat().st_mode == (folder / "file").stat().st_mode


def test_accents_are_marked_for_excel_and_load_in_pandas(tmp_path):
    first, later = (pd.DataFrame({"zone": [name], "rate": 0.5}) for name in ("Ume", "Åre"))
    path = tmp_path / "rows.csv"
    assert write_csv([first, later], path) == 2
    assert path.read_bytes().startswith(b"\xef\xbb\xbfzone,rate")
    assert pd.read_csv(path).to_dict("list") == {"zone": ["Ume", "Åre"], "rate": [0.5, 0.5]}
    write_csv(first, path)
    assert contents(tmp_path) == {"rows.csv": f"zone,rate{os.linesep}Ume,0.5{os.linesep}".encode()}
