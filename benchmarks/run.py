"""Time almer beside its peers, in one run on one machine."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pymc", "nutpie", "bambi"))
print(f"Python {platform.python_version()}, {libraries}; {os.cpu_count()} cores", flush=True)
scripts = [
    Path(__file__).with_name(f"{name}.py")
    for name in (
        "quantile",
        "heavy",
        "damped",
        "curves",
        "general",
        "peers",
        "ruin",
        "tariff",
        "belgian",
        "counts",
        "scale",
        "commands",
    )
]
sys.exit(max(subprocess.run([sys.executable, script]).returncode for script in scripts))
