"""A feeder over a horizon, with its base load and its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Bools, Complexes, Floats, Ints, Labels
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.grid.base_load.additions import Additions
from flexagg.grid.control.loop import solve_controlled
from flexagg.grid.control.q_of_u import Demand, Inverters, solve_with_q_of_u
from flexagg.grid.feeder import Feeder
from flexagg.grid.limits.settings import Limits
from flexagg.grid.power_flow.flows import Flows


@dataclass(frozen=True, eq=False)
class GridDay:
    """A feeder over a horizon, which gives the power flows for any charging.

    Powers are complex kVA, [step, bus, phase], with consumption positive.
    """

    feeder: Feeder
    horizon: Horizon
    limits: Limits
    base_kva: Complexes
    notes: Sequence[Note] = ()
    pv_kw: Floats | None = None
    """[step, bus]: the generation of the net's own PV within `base_kva`, counted positive, for its Q(U)."""
    first_tap_pos: Floats | None = None
    """The positions in which the day before left the taps. Unless given, they start as the net stores them."""
    additions: Additions | None = None
    """The heat pumps and PV that the scenario adds. Their power is within `base_kva`."""
    _days: list[GridDay] = field(default_factory=list, init=False, repr=False)
    """The days that this one begins with, if it was joined from several. Any changed copy starts without them."""

    @cached_property
    def reference(self) -> Flows:
        """The power flows of the day without vehicles."""
        if self._days and not self.feeder.taps_can_move:
            return self._joined_references()
        steps = np.arange(len(self.base_kva))
        return self._solve(steps, self.base_kva, ev_kva=None, tap_pos=self._reference_taps_before(0), fresh=True)

    def _joined_references(self) -> Flows:
        """Without taps no step depends on another, so each day's own flows serve, and are solved only once."""
        parts = []
        steps_left = self.horizon.steps
        for day in self._days:
            if steps_left > 0:
                parts.append(day.reference[:steps_left])
            steps_left -= day.horizon.steps
        return Flows.concatenate(parts)

    def solve_reference(self) -> Flows:
        """Solve the day without vehicles now, unless that has been done."""
        return self.reference

    def ev_kva(self, bus: Ints, phases: Labels, schedule_kw: Floats) -> Complexes:
        """The [step, bus, phase] power of a [vehicle, step] schedule, given each vehicle's bus index and phases."""
        feeder = self.feeder
        positions = feeder.positions(bus)
        bus_count = len(feeder.buses)
        step_count = schedule_kw.shape[1]
        kva_per_kw = complex(1, feeder.settings.ev_kvar_per_kw)

        shares_by_phase = [np.ones(len(positions))] if feeder.phases == 1 else _shares_by_phase(phases)
        power_kva = np.empty((step_count, bus_count, feeder.phases), complex)
        for phase, shares in enumerate(shares_by_phase):
            bus_kw = _sum_by_bus(schedule_kw, shares, positions, bus_count)
            np.multiply(bus_kw, kva_per_kw, out=power_kva[:, :, phase])
        return power_kva

    def flows(
        self, ev_kva: Complexes, first_step: int = 0, before: Flows | None = None, other_kva: Complexes | None = None
    ) -> Flows:
        """The AC power flows of consecutive steps, with voltage control.

        The taps start as in the last step of `before`, or else as the day without vehicles has them by then.
        `other_kva` is added like `ev_kva`, but is no charger's, so it has no Q(U).
        """
        step_count = len(ev_kva)
        steps = first_step + np.arange(step_count)
        added_kva = ev_kva if other_kva is None else ev_kva + other_kva
        is_busy = np.asarray(added_kva.any(axis=(1, 2)))
        tap_pos = self._reference_taps_before(first_step) if before is None else before.tap_pos[-1]
        fresh = first_step == 0

        if step_count and is_busy.all():
            power_kva = self.base_kva[first_step : first_step + step_count] + added_kva
            return self._solve(steps, power_kva, ev_kva, tap_pos, fresh=fresh)

        # Steps in which nothing is added are those of the day without vehicles, if their taps start alike.
        flows = self.reference[steps]
        for rows in self._batches(is_busy):
            first_row = rows[0]
            if is_busy[first_row] or not self._taps_are_as_in_reference(tap_pos, steps[first_row]):
                power_kva = self.base_kva[steps[rows]] + added_kva[rows]
                flows.put(rows, self._solve(steps[rows], power_kva, ev_kva[rows], tap_pos, fresh=fresh))
            tap_pos = flows.tap_pos[rows[-1]]
        return flows

    def flows_in(self, steps: Ints, ev_kva: Complexes) -> Flows:
        """The AC power flows of some steps, as if no others lay between them. `ev_kva` has a row for each."""
        return self._solve(steps, self.base_kva[steps] + ev_kva, ev_kva, self._reference_taps_before(0), fresh=True)

    def flows_at_taps(self, ev_kva: Complexes, tap_pos: Floats) -> Flows:
        """The AC power flows of all steps with Q(U), where the [step, regulated transformer] positions are known."""
        demand = Demand(self.base_kva + ev_kva, self._inverters(np.arange(len(ev_kva)), ev_kva))
        by_step = [
            solve_with_q_of_u(self.feeder.engine, demand[step : step + 1], positions, fresh=True)
            for step, positions in enumerate(tap_pos)
        ]
        return Flows.concatenate(by_step)

    def starting_at(self, tap_pos: Floats | None) -> GridDay:
        """This day with other tap positions at its start. If they are the same, so is the day, with what it solved."""
        if tap_pos is None or self._taps_are_as_in_reference(tap_pos, 0):
            return self
        return replace(self, first_tap_pos=tap_pos)

    def steps_later(self, steps: int) -> GridDay:
        """This day with, in each step, the base load of so many steps later. Past its end, its last step stands in."""
        if not steps:
            return self
        later = np.minimum(np.arange(self.horizon.steps) + steps, self.horizon.steps - 1)
        return self._of_steps(later, self.horizon)

    def first_steps(self, steps: int) -> GridDay:
        """The beginning of this day. If that is all of it, it is this day, with what it solved."""
        if steps == self.horizon.steps:
            return self
        beginning = self._of_steps(slice(steps), replace(self.horizon, steps=steps))
        beginning._days.extend(self._days)
        return beginning

    def followed_by(self, later: Sequence[GridDay]) -> GridDay:
        """This day and some later ones as one."""
        days = [self, *later]
        base_kva = np.concatenate([day.base_kva for day in days])
        base_kva.flags.writeable = False
        pv_kw = np.concatenate([day.pv_kw for day in days if day.pv_kw is not None])
        additions = self.additions
        if additions is not None:
            additions = additions.followed_by([day.additions for day in later if day.additions is not None])
        horizon = replace(self.horizon, steps=len(base_kva))
        joined = replace(self, horizon=horizon, base_kva=base_kva, pv_kw=pv_kw, additions=additions)
        joined._days.extend(days)
        return joined

    def only(self, steps: Ints) -> GridDay:
        """Some steps, as if they followed the first of them. It is a copy, which does not keep the day in memory."""
        return self._of_steps(steps, replace(self.horizon, start=self.horizon.time(int(steps[0])), steps=len(steps)))

    def last_step(self) -> GridDay:
        return self.only(np.array([self.horizon.steps - 1]))

    def scaled_base(self, factor: Floats) -> GridDay:
        """This day with each bus's base load and PV multiplied by that bus's factor."""
        pv_kw = None if self.pv_kw is None else self.pv_kw * factor
        additions = None if self.additions is None else self.additions.scaled(factor)
        return replace(self, base_kva=self.base_kva * factor[:, None], pv_kw=pv_kw, additions=additions)

    def with_additions(self, additions: Additions) -> GridDay:
        """This day with heat pumps and PV on top of its base load."""
        return replace(self, base_kva=self.base_kva + additions.power_kva, additions=additions)

    def _of_steps(self, steps: slice | Ints, horizon: Horizon) -> GridDay:
        """The base load of these steps, on a horizon with as many."""
        pv_kw = None if self.pv_kw is None else self.pv_kw[steps]
        additions = None if self.additions is None else self.additions.of_steps(steps)
        return replace(self, horizon=horizon, base_kva=self.base_kva[steps], pv_kw=pv_kw, additions=additions)

    def _reference_taps_before(self, step: int) -> Floats:
        """The tap positions with which the day without vehicles enters a step."""
        if step:
            return np.asarray(self.reference.tap_pos[step - 1])
        return self.feeder.taps.stored if self.first_tap_pos is None else self.first_tap_pos

    def _taps_are_as_in_reference(self, tap_pos: Floats, step: int) -> bool:
        return np.array_equal(tap_pos, self._reference_taps_before(step))

    def _batches(self, is_busy: Bools) -> list[Ints]:
        """The stretches of busy and of idle steps. Where no tap can move, all busy steps are the only batch."""
        if self.feeder.taps_can_move:
            changes = np.flatnonzero(np.diff(is_busy)) + 1
            batches = np.split(np.arange(len(is_busy)), changes)
        else:
            batches = [np.flatnonzero(is_busy)]
        return [batch for batch in batches if len(batch)]

    def _solve(
        self, steps: Ints, power_kva: Complexes, ev_kva: Complexes | None, tap_pos: Floats, *, fresh: bool
    ) -> Flows:
        """The flows for a total power, of which `ev_kva` is the chargers' part."""
        demand = Demand(power_kva, self._inverters(steps, ev_kva))
        return solve_controlled(self.feeder.engine, self.feeder.taps, demand, tap_pos, fresh=fresh)

    def _inverters(self, steps: Ints, ev_kva: Complexes | None) -> dict[str, Inverters]:
        """The devices that follow Q(U) in these steps, by the field of `Flows` that reports them."""
        settings = self.feeder.settings
        phases = self.feeder.phases
        inverters = {}
        if settings.charger_q_of_u.enabled and ev_kva is not None:
            charging_kw = np.abs(ev_kva.real)
            inverters["charger_kvar"] = Inverters(settings.charger_q_of_u, rated_kw=charging_kw, power_kw=charging_kw)
        if settings.pv_q_of_u.enabled and self.pv_kw is not None:
            per_phase_kw = np.maximum(self.pv_kw[steps, :, None], 0) / phases
            pv_kw = np.repeat(per_phase_kw, phases, axis=2)
            rated_kw = np.maximum(self.feeder.pv_rating_kw[:, None] / phases, pv_kw)
            if self.additions is not None:
                added_kw = self.additions.pv_kw[steps]
                pv_kw = pv_kw + added_kw
                rated_kw = rated_kw + np.maximum(self.additions.pv_rating_kw, added_kw)
            inverters["pv_kvar"] = Inverters(settings.pv_q_of_u, rated_kw=rated_kw, power_kw=pv_kw)
        return inverters


def _shares_by_phase(phases: Labels) -> list[Floats]:
    """For each of the three phases, the share of each vehicle's power that flows in it."""
    thirds = np.where(phases == "abc", 1 / 3, 0.0)
    return [np.where(phases == phase, 1.0, thirds) for phase in "abc"]


def _sum_by_bus(schedule_kw: Floats, shares: Floats, positions: Ints, bus_count: int) -> Floats:
    """The [step, bus] sums of each vehicle's share of a [vehicle, step] schedule."""
    vehicle_count, step_count = schedule_kw.shape
    if step_count == 1:
        # For one step, building a sparse matrix would take longer than the sum.
        sums_kw = np.bincount(positions, shares * schedule_kw[:, 0], bus_count)
        return np.asarray(sums_kw[None])
    column_starts = np.arange(vehicle_count + 1)
    vehicles_at_bus = sparse.csc_array((shares, positions, column_starts), (bus_count, vehicle_count))
    return np.asarray(vehicles_at_bus @ schedule_kw).T
