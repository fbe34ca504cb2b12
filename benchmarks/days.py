"""Time, memory and size of long runs on the default feeder, each as a process: python benchmarks/days.py 10 100 365."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measured(days):
    keys = [f"time.days={days}", "time.start=2025-01-01 12:00", "strategies=immediate,app"]
    command = [sys.executable, "-m", "flexagg", "run", *(word for key in keys for word in ("--set", key))]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        process = subprocess.Popen([*command, "--out", folder], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        assert status == 0
        folder_mb = sum(path.stat().st_size for path in Path(folder).rglob("*")) / 1e6
        return seconds, usage.ru_maxrss / 1024, folder_mb, (Path(folder) / "report.html").stat().st_size / 1e6


if __name__ == "__main__":
    first = None
    for days in map(int, sys.argv[1:]):
        seconds, memory_mb, folder_mb, report_mb = found = measured(days)
        first = first or found
        print(
            f"{days} days: {seconds:.0f} s ({seconds / first[0]:.1f} times the first), {memory_mb:.0f} MB of memory "
            f"({memory_mb / first[1]:.2f} times), folder {folder_mb:.0f} MB, report {report_mb:.1f} MB",
            flush=True,
        )
