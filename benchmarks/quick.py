"""`pcglib reproduce` from an empty cache: the time, and the most memory that all of its processes held at once."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks._measure import cold
from pcglib.datasets import Corpus


def main(corpus: Corpus, profile: str = "quick") -> None:
    out = Path("build", f"bench-{profile}")
    command = [sys.executable, "-m", "pcglib", "reproduce", "--profile", profile, "--out", out]
    with cold():
        started, peak = time.perf_counter(), 0
        run = psutil.Popen([*command, "--data", corpus.folder or "simulated"], stdout=subprocess.DEVNULL)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):  # PSS counts a shared library once. It needs Linux.
                peak = max(peak, sum(each.memory_full_info().pss for each in (run, *run.children(True))))
            time.sleep(1)
        taken = round(time.perf_counter() - started)
    if run.returncode:
        sys.exit("a notebook failed")
    for path in sorted(out.glob("reports/*/run.json")):
        print(f"{path.parent.name}: {json.loads(path.read_bytes())['seconds']} s")
    print(f"all of the {profile} profile: {taken // 60}:{taken % 60:02}, at most {peak / 1e9:.1f} GB")
