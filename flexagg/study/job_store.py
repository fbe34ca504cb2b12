"""Keep each job's rows at once, under a digest of all that went into it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from flexagg.base.errors import InputError
from flexagg.base.version import __version__
from flexagg.config.scenario import Scenario
from flexagg.config.scenario_file import as_keys
from flexagg.storage.csv_and_json import to_json
from flexagg.storage.study_result import FORMAT_VERSION
from flexagg.study.jobs import INPUT_MARK, Row
from flexagg.study.workers import Workers


class JobStore:
    """`files` holds the content of every input file that a job has named."""

    def __init__(self, study_folder: Path) -> None:
        self._folder = study_folder / ".runs"
        self._names: dict[Path, str] = {}
        self.files: dict[str, bytes] = {}

    def job(self, scenario: Scenario) -> str:
        """The scenario as JSON that names its files by their content."""
        return json.dumps(as_keys(scenario, self._named), sort_keys=True)

    def _named(self, path: Path) -> str:
        if path not in self._names:
            if not path.is_file():
                raise InputError(f"The file {path} does not exist.")
            content = path.read_bytes()
            self._names[path] = f"{hashlib.sha256(content).hexdigest()}/{path.name}"
            self.files[self._names[path]] = content
        return INPUT_MARK + self._names[path]

    def _path(self, job: str) -> Path:
        return self._folder / f"{hashlib.sha256(f'{FORMAT_VERSION} {__version__} {job}'.encode()).hexdigest()}.json"

    def missing(self, jobs: Sequence[str]) -> list[str]:
        return [job for job in dict.fromkeys(jobs) if not self._path(job).exists()]

    def rows(self, job: str) -> list[Row]:
        return list(json.loads(self._path(job).read_bytes())["rows"])

    def complete(self, jobs: Sequence[str], workers: Workers, progress: bool) -> None:
        """Run those of the jobs that are not stored yet."""
        if not (missing := self.missing(jobs)):
            return
        finished = workers.run(missing, self.files)
        self._folder.mkdir(parents=True, exist_ok=True)
        for job, rows in tqdm(finished, total=len(missing), unit="day", leave=False, disable=not progress):
            draft = self._path(job).with_suffix(".draft")
            draft.write_text(to_json({"format_version": FORMAT_VERSION, "rows": rows}), encoding="utf-8")
            draft.replace(self._path(job))
