"""The time and peak memory of `almer demo`, with empty caches and then with full ones."""

import os
import subprocess
import sys
import tempfile
import time

print("\nalmer demo (aims: under 30 s warm, and under 1.5 GB)", flush=True)
with tempfile.TemporaryDirectory() as scratch:
    caches = {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch}
    for state in ("cold", "warm"):
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "almer", "demo", "--out", f"{scratch}/{state}"],
            env=os.environ | caches,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit("almer demo failed")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(f"  {state} {time.perf_counter() - start:5.1f} s, {peak:.2f} GB", flush=True)
