"""A study's speed against plain runpp, its scaling to two workers, and its memory."""

import resource
import tempfile
from pathlib import Path

from speed import plain_runpp_seconds, report, seconds

import flexagg


def study(seeds, workers, scenario="default"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(
            f'scenario = "{scenario}"\nseeds = {seeds}\n[set]\n'
            'strategies = ["immediate", "app"]\n"grid.engine" = "power-grid-model"'
        )
        return seconds(lambda: flexagg.run_study(path, Path(folder) / "out", workers=workers))


if __name__ == "__main__":
    for seeds in (50, 500):
        study(seeds, 1, "small")
        print(f"{2 * seeds} runs: peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB", flush=True)
    alone = study(250, 1)
    report("a scenario-day in a study", alone / 500, "96 runpp", 96 * plain_runpp_seconds())
    report("500 runs on two workers", study(250, 2), "on one", alone)
