import gc
import os
from collections import defaultdict
from pathlib import Path

import pytest

# With the solvers and pandapower imported, Python's usual pace of collecting garbage takes a notable share of the time.
gc.set_threshold(50_000)
# PyPSA would look online for a newer release whenever it reads a network.
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"

# A worker, together with the simulators or the cluster that one of its tests may start.
BYTES_PER_WORKER = 2 * 2**30
# Each worker imports and collects everything, and no run is shorter than its longest test, so more would gain little.
MOST_WORKERS = 8
# A file with fewer tests than this usually holds whole runs, which take long.
LEAST_TESTS_IN_A_QUICK_FILE = 5


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only one test of most files, from every folder")
    parser.addoption("--refresh-manual", action="store_true", help="rewrite the output that the manual's pages show")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One for each core, as far as the memory goes. Unlike xdist's own count, Dask's heed a container's limits."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(min(CPU_COUNT, MEMORY_LIMIT // BYTES_PER_WORKER, MOST_WORKERS), 1)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        chosen = quick_tests(items)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = chosen


def quick_tests(items):
    """The middle test of each file that has many, as the first is often its longest.

    In a folder without such a file, the largest takes that place.
    """
    by_file = defaultdict(list)
    for item in items:
        by_file[item.path].append(item)
    chosen = []
    for path, tests in by_file.items():
        most_in_folder = max(len(others) for other, others in by_file.items() if other.parent == path.parent)
        if len(tests) >= min(LEAST_TESTS_IN_A_QUICK_FILE, most_in_folder):
            chosen.append(tests[len(tests) // 2])
    return chosen


@pytest.fixture(scope="session")
def shared():
    """The folder of real files beside the checkout, which may not be passed on with it."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the folder of real input files, ../shared, is missing")
    return folder
