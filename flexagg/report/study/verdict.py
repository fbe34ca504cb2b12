"""A study in plain words, for the terminal and the report alike."""

from __future__ import annotations

from typing import Any

from flexagg.report.phrases import counted, listed
from flexagg.report.study.statistics import risks
from flexagg.storage.study_result import StudyResult, errors_of, whole_feeder


def hosted(row: Any) -> str:
    """A row of the capacities as a number of vehicles."""
    return f"{row.vehicles:,} or more" if row.at_search_limit else f"{row.vehicles:,}"


def headline(result: StudyResult) -> str:
    if result.capacity is not None:
        first, *others = whole_feeder(result.capacity).itertuples()
        parts = [
            f"{hosted(first)} vehicles under {first.strategy}",
            *(f"{hosted(r)} under {r.strategy}" for r in others),
        ]
        return f"The feeder hosts {listed(parts)}."
    overall = risks(result, [])
    if overall.empty:
        return "No run finished."
    if safe := overall.query("violation == 0 and short == 0")["strategy"].tolist():
        runs = "run that finished" if len(errors_of(result)) else "run"
        return f"Under {listed(safe)}, every vehicle was served and the feeder held in every {runs}."
    return "No strategy both served every vehicle and kept the feeder within its limits in every run."


def lead(result: StudyResult) -> str:
    details = result.details
    if result.capacity is not None:
        return (
            f"That is the largest fleet at which no limit is broken and every vehicle is served on "
            f"{details['probability']:.0%} of days, from {counted(details['seeds'], 'seed')} and fleets of up to "
            f"{details['max_size']:,}."
        )
    overall, sentences = risks(result, []).to_dict("records"), []
    for fault, column in (("The feeder failed", "violation"), ("Vehicles were left short", "short")):
        shares = [
            f"{round(r[column] * r['runs']):,} of {r['runs']:,} runs under {r['strategy']}"
            for r in overall
            if r[column]
        ]
        if shares:
            sentences.append(f"{fault} in {listed(shares)}.")
    if unfinished := len(errors_of(result)):
        sentences.append(f"{counted(unfinished, 'run')} could not finish.")
    return " ".join([*sentences, f"Each case has {counted(details['seeds'], 'seed')}, the same for every strategy."])
