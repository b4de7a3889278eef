"""The stored notebooks have to be readable as they are. `make notebooks` executes them."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("number", range(6))
def test_a_notebook_is_stored_with_its_outputs(number):
    cells = json.loads(NOTEBOOKS[number].read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert cells[-1]["source"][0].startswith("## Answer")
    printed = [output.get("text") or output["data"]["text/plain"] for output in outputs]
    assert not re.search(r"/\w+/\w+/|[A-Z]:\\\\", str(printed)), "an output shows a local path"
