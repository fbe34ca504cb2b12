"""Run jobs here or on Dask, and keep each one's rows at once, under a digest of all that went into it."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from flexagg import __version__
from flexagg.cosim.scenario import Scenario
from flexagg.cosim.scenario_file import as_keys
from flexagg.errors import InputError, import_extra
from flexagg.files.writing import to_json
from flexagg.study.jobs import INPUT_MARK, Row, run_job

FORMAT_VERSION = 1
MAX_RUNS = 200_000
_STORE = ".runs"
_JOBS_AHEAD = 4


class Cluster(NamedTuple):
    """Where jobs run: on `scheduler`, on `workers` local processes (None: one a core), or with 1 in this one."""

    workers: int | None = 1
    scheduler: str | None = None


class Batch(ExitStack):
    def __init__(self, folder: Path, cluster: Cluster, progress: bool) -> None:
        super().__init__()
        if cluster.workers is not None and cluster.workers < 1:
            raise InputError("A study needs one worker or more.")
        self._local = not cluster.scheduler and (
            cluster.workers == 1 or (cluster.workers is None and not find_spec("distributed"))
        )
        self._dask = None if self._local else import_extra("distributed", "dask", "Running on several workers")
        self._store, self._cluster, self._progress = folder / _STORE, cluster, progress
        self._names: dict[Path, str] = {}
        self._files: dict[str, bytes] = {}
        self._client: Any = None

    def job(self, scenario: Scenario) -> str:
        """The scenario as JSON that names its files by their content."""
        return json.dumps(as_keys(scenario, self._named), sort_keys=True)

    def _named(self, path: Path) -> str:
        if path not in self._names:
            if not path.is_file():
                raise InputError(f"The file {path} does not exist.")
            content = path.read_bytes()
            self._names[path] = f"{hashlib.sha256(content).hexdigest()}/{path.name}"
            self._files[self._names[path]] = content
        return INPUT_MARK + self._names[path]

    def _path(self, job: str) -> Path:
        return self._store / f"{hashlib.sha256(f'{FORMAT_VERSION} {__version__} {job}'.encode()).hexdigest()}.json"

    def missing(self, jobs: Sequence[str]) -> list[str]:
        return [job for job in dict.fromkeys(jobs) if not self._path(job).exists()]

    def rows(self, job: str) -> list[Row]:
        return list(json.loads(self._path(job).read_bytes())["rows"])

    def try_here(self, job: str) -> list[Row]:
        return run_job(job, self._files)

    def complete(self, jobs: Sequence[str]) -> None:
        """Run those of the jobs that are not stored yet."""
        if not (missing := self.missing(jobs)):
            return
        self._store.mkdir(parents=True, exist_ok=True)
        finished = ((job, self.try_here(job)) for job in missing) if self._local else self._on_dask(missing)
        for job, rows in tqdm(finished, total=len(missing), unit="day", leave=False, disable=not self._progress):
            draft = self._path(job).with_suffix(".draft")
            draft.write_text(to_json({"format_version": FORMAT_VERSION, "rows": rows}), encoding="utf-8")
            draft.replace(self._path(job))

    def _on_dask(self, jobs: list[str]) -> Iterator[tuple[str, list[Row]]]:
        dask: Any = self._dask
        self._client = client = self._client or self._connected(dask)
        # As a task's result, the files are sent once, and again to whoever replaces a lost worker.
        files, waiting = client.submit(dict, list(self._files.items())), iter(jobs)
        running: dict[str, str] = {}
        queue = dask.as_completed(loop=client.loop)

        def top_up() -> None:
            for job in islice(waiting, max(_JOBS_AHEAD * max(len(client.nthreads()), 2) - len(running), 0)):
                queue.add(future := client.submit(run_job, job, files, pure=False))
                running[future.key] = job

        top_up()
        for future in queue:
            job = running.pop(future.key)
            try:
                rows = future.result()
            except dask.KilledWorker:
                names = [spec.rpartition(":")[2] for spec in json.loads(job)["strategies"]]
                rows = [{"strategy": name, "error": "Every worker that tried this run died."} for name in names]
            yield job, rows
            top_up()

    def _connected(self, dask: Any) -> Any:
        if address := self._cluster.scheduler:
            try:
                client = self.enter_context(dask.Client(address, timeout=15))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
            if any(threads > 1 for threads in client.nthreads().values()):
                raise InputError("Start the workers with --nthreads 1: a process's runs share one power-flow engine.")
            return client
        options = {
            "threads_per_worker": 1,
            "dashboard_address": None,
            "silence_logs": logging.CRITICAL,
            "memory_limit": 0,
        }
        # Dask's eager return of freed memory makes each power flow fault its arrays in again.
        self.enter_context(
            import_module("dask").config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
        )
        workers = self._cluster.workers or dask.deploy.local.CPU_COUNT
        return self.enter_context(dask.Client(self.enter_context(dask.LocalCluster(n_workers=workers, **options))))
