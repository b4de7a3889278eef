"""What a run shows while it works, and what it leaves when it is cut short."""

import io
import json
import subprocess
import sys
import time

import pytest

import almer
from almer._core.progress import listener
from almer.study import _steps
from almer.study._delivery import Delivery

NAMES = ["first", "last", "rare"]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def deliver(folder, text, last):
    with Delivery(folder, NAMES) as delivery:
        with delivery.early() as scratch:
            (scratch / "first").write_text(text)
        if last is None:
            raise KeyboardInterrupt
        with delivery.final() as scratch:
            for name in last:
                (scratch / name).write_text(text)


def test_two_runs_never_share_a_folder(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(KeyboardInterrupt, match="What was finished is kept"):
        deliver(tmp_path, "a", None)
    assert contents(tmp_path) == {"notes": "mine", "first": "a"}
    deliver(tmp_path, "b", ["last", "rare"])
    whole = {"notes": "mine", "first": "b", "last": "b", "rare": "b"}
    assert contents(tmp_path) == whole
    with pytest.raises(KeyboardInterrupt, match="unfinished"):
        deliver(tmp_path, "c", None)
    assert contents(tmp_path) == whole | {"unfinished/first": "c"}
    deliver(tmp_path, "d", ["last"])
    assert contents(tmp_path) == {
        "notes": "mine",
        "first": "d",
        "last": "d",
        "superseded/rare": "b",
    }


def test_a_step_that_lasts_shows_its_progress(monkeypatch):
    monkeypatch.setattr(sys, "stderr", shown := io.StringIO())
    monkeypatch.setattr(_steps, "_QUIET", 0.01)
    with _steps.steps() as announce:
        announce("Fitting")
        listener()("frequency", 0.4)
        deadline = time.monotonic() + 60
        while "40%" not in shown.getvalue() and time.monotonic() < deadline:
            time.sleep(0.05)
    assert "Fitting ...\n" in shown.getvalue()
    assert "s, sampling the frequency: 40%\n" in shown.getvalue()


@pytest.mark.long
def test_a_killed_run_keeps_the_tariff_and_a_forked_one_is_like_any(frame, tmp_path):
    frame.to_csv(tmp_path / "in.csv", index=False)
    options = "--exposure years --claims claims --amount paid --factors zone,car --retention 9000"
    command = [sys.executable, "-m", "almer", "tariff", "in.csv", *options.split(), "--out"]
    with subprocess.Popen([*command, "cut"], cwd=tmp_path, stderr=subprocess.PIPE) as child:
        assert any(b"Working out next year" in line for line in child.stderr)
        child.kill()
    subprocess.run([*command, "whole"], cwd=tmp_path, check=True, capture_output=True)
    cut, whole = tmp_path / "cut", tmp_path / "whole"
    assert not (cut / "summary.json").exists()
    assert almer.load(cut / "fit.nc").converged
    for name in ("rate_table.csv", "relativities.csv"):
        assert (cut / name).read_bytes() == (whole / name).read_bytes()
    in_turn = almer.study.run(cut / "study.toml", tmp_path / "again")
    forked = json.loads((whole / "summary.json").read_text())
    assert in_turn["warnings"] == forked["warnings"]
    for key, name in (("aggregate_net", "var_995"), ("ruin", "floor"), ("capital", "one_year")):
        assert in_turn[key][name] == pytest.approx(forked[key][name], rel=1e-6)
    assert in_turn["ruin_net"]["one_year"] == pytest.approx(forked["ruin_net"]["one_year"])
