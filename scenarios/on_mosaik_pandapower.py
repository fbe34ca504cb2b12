"""Our Fleet and Aggregator on mosaik-pandapower-2's grid, with our Feeder beside it for comparison."""

import mosaik
import pandapower.networks

from flexagg.simulators import SIM_CONFIG, connect

keys = {
    "time.step_minutes": 60,
    "fleet.size": 40,
    "grid.network": "create_cigre_network_lv",
    "base_load.profile": "constant",
}
others = {
    "Pandapower": {"python": "mosaik_components.pandapower:Simulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}
with mosaik.World(SIM_CONFIG | others, skip_greetings=True, configure_logging=False) as world:
    fleet = world.start("Fleet", scenario=keys).Fleet()
    connect(world, fleet, world.start("Aggregator", scenario=keys).Aggregator(strategy="app"))
    theirs = world.start("Pandapower", step_size=3600).Grid(net=pandapower.networks.create_cigre_network_lv())
    ours = world.start("Feeder", scenario=keys).Grid()
    output = world.start("Output")
    logs = output.Dict.create(2)
    for grid, log in zip((theirs, ours), logs, strict=True):
        buses = {bus.extra_info["index"]: bus for bus in grid.children if bus.type == "Bus"}
        for vehicles in fleet.children:
            world.connect(vehicles, buses[vehicles.extra_info["index"]], "P_load[MW]", "Q_load[MVar]")
        for bus in buses.values():
            world.connect(bus, log, "Vm[pu]")
    world.run(until=24 * 3600, print_progress=False)
    lowest_pu = [[min(values["Vm[pu]"].values()) for values in output.get_dict(log.eid).values()] for log in logs]

print(f"Lowest voltage: {min(lowest_pu[0]):.5f} pu on mosaik-pandapower-2, {min(lowest_pu[1]):.5f} pu on our Feeder")
