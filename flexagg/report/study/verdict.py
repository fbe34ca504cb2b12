"""A study in plain words, for the terminal and the report alike."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flexagg.report.phrases import counted, largest_difference, listed, solver_of
from flexagg.report.plug_in import kind_of_days
from flexagg.report.prices_known import what_was_known
from flexagg.report.study.statistics import quantile_ranks, risks, seeds_needed, share_shown
from flexagg.report.table import records
from flexagg.results.figures import Figure
from flexagg.results.study_result import StudyResult, errors_of, whole_feeder


def hosted(capacity: Mapping[str, Any]) -> str:
    """A row of the capacities as a number of vehicles."""
    vehicles = f"{capacity['vehicles']:,}"
    return f"{vehicles} or more" if capacity["at_search_limit"] else vehicles


def headline(result: StudyResult) -> str:
    """The study's answer."""
    if result.capacity is None:
        return _sweep_headline(result)
    first, *others = records(whole_feeder(result.capacity))
    parts = [f"{hosted(first)} vehicles under {first['strategy']}"]
    parts += [f"{hosted(other)} under {other['strategy']}" for other in others]
    return f"The feeder hosts {listed(parts)}."


def _sweep_headline(result: StudyResult) -> str:
    overall = _overall_risks(result)
    if overall.empty:
        return "No run finished."
    sentences = []
    unfinished = len(errors_of(result))
    if unfinished:
        sentences.append(f"{unfinished:,} of {len(result.runs):,} runs could not finish.")
    safe = overall.query("violation == 0 and short == 0 and unfinished == 0")
    if safe.empty:
        sentences.append("No strategy was seen to serve every vehicle within the feeder's limits in every run.")
    else:
        served = "all reachable energy was delivered" if safe[Figure.UNREACHABLE].any() else "every vehicle was served"
        sentences.append(f"Under {listed(safe['strategy'])}, {served} and the feeder held in every run.")
    return " ".join(sentences)


def _overall_risks(result: StudyResult) -> pd.DataFrame:
    """A row for each strategy or, where cases are named, for each strategy in each case."""
    if "case" not in result.details["swept"]:
        return risks(result, [])
    table = risks(result, ["case"])
    return table.assign(strategy=table["strategy"] + " with " + table["case"].astype(str))


def lead(result: StudyResult) -> str:
    """What follows the headline: what failed in a sweep, or what a hosting capacity means."""
    sentences = _sweep_sentences(result) if result.capacity is None else _capacity_sentences(result)
    sentences += _faults_without_vehicles(result)
    sentences += _faults_under_full_calls(result)
    sentences += _kinds_of_days(result)
    sentences += _prices_known(result)
    unreachable_kwh = _unreachable_kwh(result)
    if len(unreachable_kwh):
        most = Figure.UNREACHABLE.spelt(unreachable_kwh.max())
        sentences.append(
            f"In {len(unreachable_kwh):,} of {counted(len(result.runs), 'run')}, up to {most} of the need is "
            "unreachable within the stays, and does not count as unserved."
        )
    return " ".join(sentences)


def _faults_without_vehicles(result: StudyResult) -> list[str]:
    """A run passes if heat pumps, PV or other base load break a limit, as long as the fleet does not add to that."""
    if Figure.PREEXISTING_VIOLATION_STEPS not in result.runs:
        return []
    count = int((result.runs[Figure.PREEXISTING_VIOLATION_STEPS] > 0).sum())
    if not count:
        return []
    return [
        f"In {count:,} of {counted(len(result.runs), 'run')}, limits are already broken without any vehicle; "
        "that counts as a failure only where the fleet makes it worse."
    ]


def _faults_under_full_calls(result: StudyResult) -> list[str]:
    """A study goes by the days as they were played. A single run also demands that a full call of its bids holds."""
    figures = [Figure.CALL_UP_VIOLATION_STEPS.value, Figure.CALL_DOWN_VIOLATION_STEPS.value]
    failing_steps = result.runs.reindex(columns=figures).sum(axis=1)
    count = int((failing_steps > 0).sum())
    if not count:
        return []
    return [
        f"In {count:,} of {counted(len(result.runs), 'run')}, a full call of the reserve bids would make the feeder "
        "fail; that does not count as a failure here."
    ]


def _kinds_of_days(result: StudyResult) -> list[str]:
    """Who plugs in, and with what mean need. Studies of releases 0.1.0 and 0.2.0 do not say."""
    if "plug_in" not in result.runs:
        return []
    sentences = []
    for plug_in, runs in result.runs.groupby("plug_in", sort=False):
        # A search also tries fleets of a few vehicles, whose need is mostly chance.
        weights = None if result.capacity is None else runs["fleet.size"]
        mean_kwh = float(np.average(runs["kwh_per_vehicle_day"], weights=weights))
        subject = "This is" if len(runs) == len(result.runs) else counted(len(runs), "run is", "runs are")
        sentences.append(f"{subject} for {kind_of_days(str(plug_in), mean_kwh)} on average.")
    return sentences


def _prices_known(result: StudyResult) -> list[str]:
    """Studies of releases 0.1.0 and 0.2.0 do not say which prices were known in advance."""
    if "prices_known" not in result.runs:
        return []
    counts = result.runs["prices_known"].value_counts(sort=False)
    sentences = []
    for known, count in counts.items():
        opening = "" if len(counts) == 1 else f"in {counted(count, 'run')}, "
        sentences.append(what_was_known(str(known), opening))
    return sentences


def _unreachable_kwh(result: StudyResult) -> pd.Series:
    """The unreachable energy of each run that has any. Studies of release 0.1.0 do not have the column."""
    if Figure.UNREACHABLE not in result.runs:
        return pd.Series(dtype=float)
    of_all_runs = result.runs[Figure.UNREACHABLE]
    return of_all_runs[of_all_runs > 0]


def _capacity_sentences(result: StudyResult) -> list[str]:
    seeds = result.details["seeds"]
    probability = result.details["probability"]
    max_size = result.details["max_size"]
    served = "all reachable energy is delivered" if len(_unreachable_kwh(result)) else "every vehicle is served"
    claim = f"That is the largest fleet, of up to {max_size:,} vehicles, at which no limit is broken and {served}"
    period, periods = _period_nouns(result)
    what_counts = _what_counts(result, period)
    if seeds >= seeds_needed(probability):
        dates = result.details.get("dates")
        span = f" from {dates[0]} to {dates[1]}" if dates else ""
        return [
            f"{claim} on {100 * probability:.10g}% of {periods}{span}, estimated from {counted(seeds, 'seed')}.",
            what_counts,
        ]
    held = seeds - quantile_ranks(seeds, probability).quantile + 1
    percent_shown = math.floor(100 * share_shown(held, seeds))
    return [
        f"{claim} on {held:,} of the {counted(seeds, period, periods)} drawn.",
        f"So few seeds only show that it holds on {percent_shown}% of {periods} or more.",
        what_counts,
    ]


def _what_counts(result: StudyResult, period: str) -> str:
    """What a capacity is a number of. Studies of releases 0.1.0 and 0.2.0 do not say who plugs in."""
    if "plug_in" not in result.runs:
        each_has = "one stay" if period == "day" else "its stays"
        return f"It counts vehicles, each with {each_has} in a {period}."
    if (result.runs["plug_in"] == "stays").all():
        return "It counts stays a day."
    return "It counts vehicles owned."


def _period_nouns(result: StudyResult) -> tuple[str, str]:
    """What one seed of a hosting capacity is, and several. Studies of releases 0.1.0 and 0.2.0 do not say."""
    days = result.details.get("days", 1)
    hours = result.details.get("hours", 24)
    if days == 1 and hours <= 24:
        return "day", "days"
    length = f"{days} days" if days > 1 else f"{hours:g} hours"
    return f"period of {length}", f"periods of {length}"


def _sweep_sentences(result: StudyResult) -> list[str]:
    overall = _overall_risks(result)
    sentences = []
    if overall["violation"].any():
        sentences.append(f"The feeder failed in {_runs_with(overall, 'violation')}.")
    if overall["short"].any():
        sentences.append(f"Vehicles were left short in {_runs_with(overall, 'short')}.")
    sentences.append(f"Each case has {counted(result.details['seeds'], 'seed')}, the same for every strategy.")
    return sentences


def _runs_with(overall: pd.DataFrame, fault: str) -> str:
    """How many runs had the fault, under each strategy that had it at all."""
    phrases = []
    for risk in records(overall[overall[fault] > 0]):
        count = round(risk[fault] * risk["runs"])
        phrases.append(f"{count:,} of {risk['runs']:,} runs under {risk['strategy']}")
    return listed(phrases)


def referee(result: StudyResult) -> str:
    """Which runs pandapower checked, and how closely it agreed.

    This is empty where pandapower was the engine itself, and for studies of releases 0.1.0 and 0.2.0.
    """
    check = result.details.get("referee")
    if check is None:
        return ""
    some_runs = f"{check['runs']:,} of {counted(len(result.runs), 'run')}"
    if result.capacity is not None:
        which = f"the runs that decide the capacity ({some_runs})"
    elif check["runs"] == len(result.runs):
        which = "every run"
    else:
        which = some_runs
    steps = counted(check["steps"], "step")
    return (
        f"The power flows are by {solver_of(check)}, and pandapower checked {which}. "
        f"It solved the {steps} that decide their extremes again, and differed by {largest_difference(check)}."
    )
