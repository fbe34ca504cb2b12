"""A run in plain words, for the terminal and the report alike."""

from __future__ import annotations

from flexagg.grid.elements import element_label
from flexagg.report.phrases import capitalised, counted, largest_difference, listed, solver_of
from flexagg.report.plug_in import kind_of_days
from flexagg.report.prices_known import what_was_known
from flexagg.report.run import reserve
from flexagg.report.run.ageing import ageing_sentences
from flexagg.report.run.extremes import QUANTITIES, extremes_of
from flexagg.report.table import records
from flexagg.results.details import ElementDetails, NamedFigures, RefereeDetails
from flexagg.results.figures import Figure
from flexagg.results.run_result import Result

_MOST_BOTTLENECKS = 3
# A smaller saving would be spelt as 0.0%.
_LEAST_SAVING_PERCENT = 0.05


def holds(figures: NamedFigures) -> bool:
    """Whether every power flow has a solution, and the fleet is to blame for no broken limit."""
    return not figures[Figure.VIOLATION_STEPS] and not figures[Figure.FAILED_STEPS]


def passes(figures: NamedFigures) -> bool:
    """Whether the feeder holds, also under a full call of any bid, and no vehicle is short."""
    return holds(figures) and reserve.holds_under_full_calls(figures) and not figures[Figure.VEHICLES_SHORT]


def _fails_only_when_called(figures: NamedFigures) -> bool:
    return holds(figures) and not reserve.holds_under_full_calls(figures)


def unreachable_kwh(result: Result) -> float:
    """The need that no strategy could meet, which is the same under each. A result of release 0.1.0 gives 0."""
    return result.details["strategies"][_first_strategy(result)].get(Figure.UNREACHABLE, 0)


def _first_strategy(result: Result) -> str:
    return next(iter(result.strategies))


def _cheapest_that_passes(result: Result) -> str | None:
    costs = {name: figures[Figure.COST] for name, figures in result.details["strategies"].items() if passes(figures)}
    return min(costs, key=lambda name: costs[name], default=None)


def _competitors_have_all(result: Result) -> bool:
    aggregators = result.details.get("aggregators")
    return bool(aggregators and not aggregators[_first_strategy(result)][0][Figure.VEHICLES])


def headline(result: Result) -> str:
    """The run's answer in one sentence."""
    if not len(result.fleet) and result.details.get("fleet_size"):
        return "No vehicle plugs in: this is the feeder with its base load alone."
    if not len(result.fleet):
        return "There are no vehicles: this is the feeder with its base load alone."
    if len(result.strategies) == 1:
        name = _first_strategy(result)
        figures = result.details["strategies"][name]
        but = ", but would not under a full call" if _fails_only_when_called(figures) else ""
        return f"Under {name}, {_service(result, name)}, and {_feeder(result, name)}{but}."
    if _competitors_have_all(result):
        return "The competitors have every vehicle, so this run does not compare the strategies."
    best = _cheapest_that_passes(result)
    if best is None:
        return "No strategy both serves every vehicle and keeps the feeder within its limits."
    serves = "delivers all the energy that can be delivered" if unreachable_kwh(result) else "serves every vehicle"
    return f"{best} is the cheapest strategy that {serves} without breaking a limit of the feeder."


def lead(result: Result) -> str:
    """What follows the headline: the cost, the other strategies, and the feeder without vehicles."""
    is_a_comparison = len(result.strategies) > 1
    in_the_headline = _cheapest_that_passes(result) if is_a_comparison else _first_strategy(result)
    sentences = []
    if len(result.fleet) and in_the_headline:
        sentences.append(f"It costs {_cost(result, in_the_headline)}.")
        sentences += _demand_charge(result, in_the_headline)
    if is_a_comparison:
        sentences += _faults_of_the_strategies(result)
    if result.failures:
        sentences.append(f"{listed(result.failures)} could not finish.")
    sentences += _faults_without_vehicles(result.details["reference"])
    if not sentences:
        sentences.append("It keeps all of its limits.")
    return " ".join([*sentences, *_kind_of_days(result)])


def _demand_charge(result: Result, name: str) -> list[str]:
    """The demand charge's part in a strategy's cost. Results of releases 0.1.0 and 0.2.0 have none."""
    cost = result.details["strategies"][name].get(Figure.DEMAND_COST, 0)
    if not round(cost, Figure.DEMAND_COST.decimals):
        return []
    amount = Figure.DEMAND_COST.spelt(abs(cost), result.details["currency"])
    return [f"That includes {amount} {'of' if cost > 0 else 'saved on'} demand charges."]


def _kind_of_days(result: Result) -> list[str]:
    """Who plugs in, and with what need. Results of releases 0.1.0 and 0.2.0 do not say."""
    details = result.details
    has_vehicles = len(result.fleet) or details.get("fleet_size")
    if "plug_in" not in details or not has_vehicles:
        return []
    return [f"This is for {kind_of_days(details['plug_in'], details['kwh_per_vehicle_day'])}."]


def _faults_of_the_strategies(result: Result) -> list[str]:
    strategies = result.details["strategies"]
    sentences = []
    if unreachable_kwh(result):
        sentences.append(f"Under any strategy, {_unreachable(strategies[_first_strategy(result)])}.")
    failing = [name for name, figures in strategies.items() if not holds(figures)]
    if failing:
        sentences.append(f"The feeder fails under {listed(failing)}.")
    failing_when_called = [name for name, figures in strategies.items() if _fails_only_when_called(figures)]
    if failing_when_called:
        sentences.append(f"Under {listed(failing_when_called)}, a full call of the bids would make the feeder fail.")
    leaving_short = [name for name, figures in strategies.items() if figures[Figure.VEHICLES_SHORT]]
    if leaving_short:
        sentences.append(f"Vehicles are left short under {listed(leaving_short)}.")
    return sentences


def _faults_without_vehicles(reference: NamedFigures) -> list[str]:
    sentences = []
    broken_steps = int(reference[Figure.PREEXISTING_VIOLATION_STEPS])
    if broken_steps:
        sentences.append(
            f"Without any vehicle, limits are already broken in {counted(broken_steps, 'step')}; "
            "the fleet is blamed only where it makes that worse."
        )
    failed_steps = int(reference[Figure.FAILED_STEPS])
    if failed_steps:
        sentences.append(f"Without any vehicle, the power flow has no solution in {counted(failed_steps, 'step')}.")
    return sentences


def basis(result: Result) -> str:
    """What the figures rest on."""
    details = result.details
    sentences = ["Savings are against charging on arrival at equal energy: each vehicle gains the same kWh."]
    sentences += _prices_known(result)
    if details["least_possible_cost"] is not None:
        least_cost = Figure.COST.spelt(details["least_possible_cost"], details["currency"])
        ignored = "the feeder and bids no reserve" if "reserve" in details["scenario"] else "the feeder"
        sentences.append(f"The exact optimum, which ignores {ignored}, costs {least_cost}.")
    sentences += _assumed_inputs(result)
    checks = list(details.get("referee", {}).values())
    if checks:
        sentences.append(_referee(checks))
    return " ".join(sentences)


def assumptions(result: Result) -> str:
    """What the figures rest on, as far as it can turn the verdict."""
    sentences = [*_prices_known(result), *_assumed_inputs(result)]
    if result.details.get("aggregators"):
        sentences.append("The table includes the competitors' vehicles.")
    return " ".join(sentences)


def _prices_known(result: Result) -> list[str]:
    """Results of releases 0.1.0 and 0.2.0 do not say."""
    details = result.details
    return [what_was_known(details["prices_known"])] if "prices_known" in details else []


def _assumed_inputs(result: Result) -> list[str]:
    scenario = result.details["scenario"]
    made_up = []
    is_generated = ["file" not in group for group in scenario["fleet"].get("groups", [scenario["fleet"]])]
    if all(is_generated):
        made_up.append("vehicles")
    if not scenario["prices"].keys() & {"file", "tariff", "urdb"}:
        made_up.append("prices")
    sentences = [f"The {listed(made_up)} are made up."] if made_up else []
    if any(is_generated) and not all(is_generated):
        sentences.append("Some groups' vehicles are made up.")
    if "file" not in scenario["base_load"]:
        sentences.append("The base load's shape is assumed.")
    return sentences


def _referee(checks: list[RefereeDetails]) -> str:
    """How closely pandapower agreed, over all strategies."""
    overall = RefereeDetails(
        engine=checks[0]["engine"],
        steps=sum(check["steps"] for check in checks),
        voltage_pu=max(check["voltage_pu"] for check in checks),
        loading_points=max(check["loading_points"] for check in checks),
    )
    return (
        f"The power flows are by {solver_of(overall)}. pandapower solved the {counted(overall['steps'], 'step')} "
        f"with the extreme values again, and differed by {largest_difference(overall)}."
    )


def verdict(result: Result, name: str) -> str:
    """One strategy's outcome in a paragraph."""
    figures = result.details["strategies"][name]
    sentences = [f"Costs {_cost(result, name)}; {_service(result, name)}, and {_feeder(result, name)}."]
    sentences += _extremes(result, name)
    sentences += _worst_breach_of_an_own_limit(result, name)
    sentences += ageing_sentences(result, name)
    sentences += _bottlenecks(result, name)
    sentences += _held_back(figures)
    sentences += reserve.sentences(result, name)
    return " ".join(sentences)


def unseen_in_the_table(result: Result, name: str) -> list[str]:
    """What a strategy's row of the comparison would hide: why it fails, or at what price it holds."""
    figures = result.details["strategies"][name]
    sentences = []
    if figures[Figure.FAILED_STEPS]:
        unsolved = f"{_spelt(Figure.FAILED_STEPS, figures)} of {counted(result.horizon.steps, 'step')}"
        sentences.append(f"There is no power-flow solution in {unsolved}; the extremes are of the others.")
    if figures[Figure.VEHICLES_SHORT]:
        sentences.append(f"{_spelt(Figure.UNSERVED, figures)} are unserved.")
    sentences += _worst_breach_of_an_own_limit(result, name)
    sentences += _held_back(figures)
    return sentences


def _extremes(result: Result, name: str) -> list[str]:
    """Each extreme, with where and when it was reached."""
    figures = result.details["strategies"][name]
    reached = result.details["worst"][name]
    phrases = []
    for extreme in extremes_of(result):
        figure = extreme.figure
        if reached.get(figure):
            when = result.horizon.label(reached[figure]["step"])
            phrases.append(f"{figure.label} {figure.spelt(figures[figure])} ({_element(reached[figure])}, {when})")
    if not phrases:
        return []
    if figures[Figure.FAILED_STEPS]:
        return [f"In the solved steps: {', '.join(phrases)}."]
    return [f"{capitalised(', '.join(phrases))}."]


def _worst_breach_of_an_own_limit(result: Result, name: str) -> list[str]:
    """Where a limit is not the scenario's usual one, the extremes do not show which element fails."""
    scenario_limits = result.details["scenario"]["limits"]
    breaches = result.strategies[name].elements
    for breach in records(breaches[breaches["fleet_hours"] > 0]):
        usual_limits = [limit for key, limit in scenario_limits.items() if key.endswith(breach["quantity"])]
        if breach["limit"] in usual_limits:
            continue
        element = element_label(breach["element"], breach["index"], breach["name"])
        quantity = QUANTITIES[breach["quantity"]]
        value = quantity.form.format(breach["worst"])
        limit = quantity.form.format(breach["limit"])
        return [f"The worst breach of an element's own limit: {element}, {quantity.label} {value} against {limit}."]
    return []


def _bottlenecks(result: Result, name: str) -> list[str]:
    sentences = []
    for bottleneck in result.details["bottlenecks"][name][:_MOST_BOTTLENECKS]:
        unserved = Figure.UNSERVED.spelt(bottleneck["unserved_kwh"])
        when = result.horizon.describe(bottleneck["steps"])
        sentences.append(f"Bottleneck: {_element(bottleneck)} leaves {unserved} unserved in {when}.")
    return sentences


def _held_back(figures: NamedFigures) -> list[str]:
    """What the operator and the chargers did not let through."""
    sentences = []
    if figures.get(Figure.DIMMED):
        hours = figures[Figure.DIMMED_HOURS]
        sentences.append(f"The operator dims {_spelt(Figure.DIMMED, figures)} in {hours:,.4g} hours.")
    if figures.get(Figure.CUT_BACK):
        sentences.append(f"Set-points beyond the envelopes are cut back by {_spelt(Figure.CUT_BACK, figures)}.")
    clipped = int(figures[Figure.IMPOSSIBLE_SETPOINTS])
    if clipped:
        sentences.append(f"{counted(clipped, 'impossible set-point was', 'impossible set-points were')} clipped.")
    return sentences


def _cost(result: Result, name: str) -> str:
    figures = result.details["strategies"][name]
    cost = Figure.COST.spelt(figures[Figure.COST], result.details["currency"])
    # A stored saving is null where charging on arrival costs nothing.
    saving_percent = figures[Figure.SAVING_PERCENT] or 0
    if abs(saving_percent) >= _LEAST_SAVING_PERCENT:
        direction = "less" if saving_percent > 0 else "more"
        return f"{cost}, {Figure.SAVING_PERCENT.spelt(abs(saving_percent))} {direction} than charging on arrival"
    return cost


def _service(result: Result, name: str) -> str:
    figures = result.details["strategies"][name]
    short = int(figures[Figure.VEHICLES_SHORT])
    some_is_unreachable = bool(figures.get(Figure.UNREACHABLE))
    if not short:
        return f"{_unreachable(figures)}, the rest is served" if some_is_unreachable else "every vehicle is served"
    verb = "lacks" if short == 1 else "lack"
    text = f"{_who_is_short(result, figures)} {verb} {_spelt(Figure.UNSERVED, figures)}"
    return f"{text}, another {_unreachable(figures)}" if some_is_unreachable else text


def _who_is_short(result: Result, figures: NamedFigures) -> str:
    """The stays that are short, and their vehicles where those are fewer. Earlier releases counted only stays."""
    short = int(figures[Figure.VEHICLES_SHORT])
    stays = int(figures[Figure.VEHICLES])
    vehicles = figures.get(Figure.DISTINCT_VEHICLES)
    if vehicles == stays and len(result.horizon.days) == 1:
        return f"{short:,} of {counted(stays, 'vehicle')}"
    text = f"{short:,} of {counted(stays, 'stay')}"
    if vehicles is None or vehicles == stays:
        return text
    return f"{text} ({figures[Figure.DISTINCT_VEHICLES_SHORT]:,.0f} of {counted(int(vehicles), 'vehicle')})"


def _unreachable(figures: NamedFigures) -> str:
    need_kwh = figures[Figure.UNREACHABLE] + figures[Figure.FLEET_ENERGY_MIN]
    share = figures[Figure.UNREACHABLE] / need_kwh
    return f"{_spelt(Figure.UNREACHABLE, figures)} ({share:.1%} of the need) is unreachable within the stays"


def _feeder(result: Result, name: str) -> str:
    figures = result.details["strategies"][name]
    if holds(figures):
        return "the feeder is no worse off" if figures[Figure.PREEXISTING_VIOLATION_STEPS] else "the feeder holds"
    faults = []
    if figures[Figure.VIOLATION_STEPS]:
        faults.append(f"breaks a limit in {_spelt(Figure.VIOLATION_STEPS, figures)}")
    if figures[Figure.FAILED_STEPS]:
        faults.append(f"has no power-flow solution in {_spelt(Figure.FAILED_STEPS, figures)}")
    text = f"the feeder {listed(faults)} of {counted(result.horizon.steps, 'step')}"
    days = result.strategies[name].days
    if days is not None:
        has_failed = days[Figure.VIOLATION_STEPS] + days[Figure.FAILED_STEPS] > 0
        text += f", on {has_failed.sum():,} of {len(days):,} days"
    return text


def _spelt(figure: Figure, figures: NamedFigures) -> str:
    return figure.spelt(figures[figure])


def _element(element: ElementDetails) -> str:
    return element_label(element["element"], element["index"], element["name"])
