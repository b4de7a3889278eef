"""The cache of compiled kernels never outlives their source."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import almer
from almer._core import jit

PACKAGE = Path(almer.__file__).parent
CALLER = f"""
from {jit.__name__} import entry
from almer.deep.down.callee import factor

@entry
def scaled(x):
    return factor() * x
"""
CALLEE = f"""
from {jit.__name__} import lean

@lean
def factor():
    return 2.0
"""
RUN = "from almer.caller import scaled; print(scaled(1.0), sum(scaled.stats.cache_hits.values()))"


def test_an_edit_to_a_kernel_renews_the_cache_of_its_callers(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "almer", ignore=shutil.ignore_patterns("__pyc*"))
    (callee := copy / "deep" / "down" / "callee.py").parent.mkdir(parents=True)
    callee.write_text(CALLEE)
    (copy / "caller.py").write_text(CALLER)

    def value_and_cache_hits():
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert value_and_cache_hits() == ["2.0", "0"]
    (copy / "no_kernel.py").write_text("ANSWER = 1")
    assert value_and_cache_hits() == ["2.0", "1"]
    callee.write_text(CALLEE.replace("2.0", "3.0"))
    assert value_and_cache_hits() == ["3.0", "0"]


def test_every_file_with_a_kernel_names_the_compiler_as_the_digest_expects():
    compiled = re.compile(r"^ *@(\w+\.)?(entry|inner|lean|summing|plugin)$", re.MULTILINE)
    sources = {path: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    kernels = [path for path, source in sources.items() if compiled.search(source)]
    assert len(kernels) > 10
    assert [path for path in kernels if jit.__name__ not in sources[path]] == []
