"""Long runs on the default feeder.

python benchmarks/days.py 10 100 365                                      time, memory and size, each as a process
python benchmarks/days.py further ireland.csv 2024-04-08 Europe/Dublin    one more day on real prices, against runpp
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from real_prices import keys_of
from speed import plain_runpp_seconds, seconds

import flexagg

_FURTHER_DAYS = 10


def measured(days):
    keys = [f"time.days={days}", "time.start=2025-01-01 12:00", "strategies=immediate,app"]
    command = [sys.executable, "-m", "flexagg", "run", *(word for key in keys for word in ("--set", key))]
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen([*command, "--out", folder], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        cpu_s = usage.ru_utime + usage.ru_stime
        assert status == 0
        folder_mb = sum(path.stat().st_size for path in Path(folder).rglob("*")) / 1e6
        return cpu_s, usage.ru_maxrss / 1024, folder_mb, (Path(folder) / "report.html").stat().st_size / 1e6


def run_seconds(keys, days):
    return seconds(lambda: flexagg.run("default", keys | {"time.days": days}))


def further_day(*period):
    """The mean CPU time that a day adds to a run of two days, in which the first looks ahead and the last does not."""
    warnings.simplefilter("ignore", flexagg.FlexaggWarning)
    keys = keys_of(*period) | {"time.step_minutes": 15, "aggregator.batteries": 16}
    # This loads the net and the solvers.
    run_seconds(keys | {"strategies": ["grid-aware", "app"], "fleet.size": 10}, 1)
    for strategy in ("grid-aware", "app"):
        own_keys = keys | {"strategies": [strategy]}
        before = plain_runpp_seconds()
        ours = (run_seconds(own_keys, 2 + _FURTHER_DAYS) - run_seconds(own_keys, 2)) / _FURTHER_DAYS
        baseline = 96 * (before + plain_runpp_seconds()) / 2
        print(f"a further day of {strategy}: {ours:.2f} s, {ours / baseline:.3f} of 96 runpp calls", flush=True)


def long_runs(lengths):
    first = None
    for days in lengths:
        cpu_s, memory_mb, folder_mb, report_mb = found = measured(days)
        first = first or found
        print(
            f"{days} days: {cpu_s:.0f} s ({cpu_s / first[0]:.1f} times the first), {memory_mb:.0f} MB of memory "
            f"({memory_mb / first[1]:.2f} times), folder {folder_mb:.0f} MB, report {report_mb:.1f} MB",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1] == "further":
        further_day(*sys.argv[2:])
    else:
        long_runs(map(int, sys.argv[1:]))
