"""Whatever a release offered still works. Additions pass; a removal or a change fails."""

import json
import shutil
from pathlib import Path

import pytest

from tests.released.record import breaks, interface, outputs

HERE = Path(__file__).parent
RELEASES = {
    name: json.loads((HERE / name / "surface.json").read_text("utf-8")) for name in ["20a78b7"]
}


@pytest.mark.parametrize("release", RELEASES)
def test_names_signatures_flags_and_keys(release):
    assert breaks(RELEASES[release]["interface"], interface()) == []


@pytest.mark.parametrize(
    ("release", "study"),
    [(name, study) for name in RELEASES for study in RELEASES[name]["outputs"]],
)
@pytest.mark.long
def test_a_released_study_keeps_its_meaning_and_its_outputs(release, study, tmp_path):
    folder = Path(shutil.copytree(HERE / release, tmp_path / "study"))
    assert breaks(RELEASES[release]["outputs"][study], outputs(folder, study)) == []


A, B, C = "positional_or_keyword a", "positional_or_keyword b=1", "keyword_only c=None"


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ({"f": [A, B, C], "g": []}, None),
        ({"f": [f"{A}=0", B, "keyword_only d=2", C]}, None),
        ({}, "f is gone"),
        ({"f": "attribute"}, "and is 'attribute'"),
        ({"f": [A, B]}, "c=None is now gone"),
        ({"f": [A, B.replace("1", "2"), C]}, "b=1 is now positional_or_keyword b=2"),
        ({"f": [A, "keyword_only b=1", C]}, "b=1 is now gone"),
        ({"f": [A, "positional_or_keyword d=0", B, C]}, "b has moved"),
        ({"f": [A, B, C, "keyword_only d"]}, "d is new, and required"),
    ],
)
def test_what_counts_as_a_break(now, fault):
    found = breaks({"f": [A, B, C]}, now)
    assert [fault in own for own in found] == [True] * (fault is not None)
