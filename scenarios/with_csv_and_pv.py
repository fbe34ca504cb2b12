"""mosaik-csv and mosaik-pv feed our Feeder, and the same file limits our Aggregator. The data is made up."""

import tempfile
from pathlib import Path

import mosaik

from flexagg.simulators import SIM_CONFIG, connect

START = "2025-06-21 00:00:00"
keys = {"time.start": START, "fleet.preset": "workplace", "fleet.size": 30}
others = {
    "CSV": {"python": "mosaik_csv:CSV"},
    "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}
rows = [f"2025-06-21 {hour:02}:00:00,{max(800 - 20 * (hour - 12) ** 2, 0)}.0,0.002,60.0" for hour in range(24)]

with (
    tempfile.TemporaryDirectory() as folder,
    mosaik.World(SIM_CONFIG | others, skip_greetings=True, configure_logging=False) as world,
):
    (path := Path(folder) / "day.csv").write_text("\n".join(["time,sun,workshop,limit", *rows]))
    data = world.start("CSV", sim_start=START, datafile=str(path)).Data()
    panels = world.start("PV", start_date=START, step_size=3600).PV(
        latitude=50, area=150, efficiency=0.2, el_tilt=30, az_tilt=0
    )
    fleet = world.start("Fleet", scenario="small", overrides=keys).Fleet(buses=False)
    aggregator = world.start("Aggregator", scenario="small", overrides=keys).Aggregator(strategy="least-laxity-first")
    grid = world.start("Feeder", scenario="small", overrides=keys).Grid()
    connect(world, fleet, aggregator, grid)
    bus = next(child for child in grid.children if child.eid == "Bus-2")
    world.connect(data, panels, ("sun", "DNI[W/m2]"))
    world.connect(panels, bus, ("P[MW]", "P_gen[MW]"))
    world.connect(data, bus, ("workshop", "P_load[MW]"))
    world.connect(data, aggregator, ("limit", "power_limit_kw"))
    output = world.start("Output")
    log = output.Dict()
    world.connect(bus, log, "P[MW]")
    world.connect(fleet, log, "power_kw")
    world.run(until=23 * 3600, print_progress=False)
    steps = output.get_dict(log.eid).values()

bus_kw = [1000 * sum(step["P[MW]"].values()) for step in steps]
fleet_kw = [sum(step["power_kw"].values()) for step in steps]
print(f"The bus draws {min(bus_kw):.1f} to {max(bus_kw):.1f} kW, and the fleet at most {max(fleet_kw):.1f} kW")
