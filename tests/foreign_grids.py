"""Small made-up grids in other tools' formats, and the same grids built by hand in pandapower."""

from functools import cache

import numpy as np
import pandapower as pp

MATPOWER_IN_OHMS = """function mpc = three % it's made up
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW and kvar
    1 3   0   0 0 0 1 1 0 20 1 1.1 0.9;
    2 1 900 300 0 0 1 1 0 20 1 1.1 0.9
    3 1 600 200 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1.02 100 1 10 0];
mpc.branch = [ % ohms
    1 2 4 3 0 5 0 0 0 0 1 -360 360;
    2 3 6 2 0 4 0 0 0 0 1 -360 360;
];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@cache
def three_bus_voltages_pu():
    """Of the grid above, which `cgmes_profiles` describes too."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, [4, 6], [3, 2], 0, 0.2)
    pp.create_loads(net, [1, 2], [0.9, 0.6], [0.3, 0.2])
    return solved_pu(net)


def solved_pu(net):
    pp.runpp(net, numba=False)
    return np.array(net.res_bus.vm_pu)


def written(folder, name, text):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def said(notes):
    return " ".join(note.text for note in notes if note.warning)


_CIM = {"2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#", "3.0": "http://iec.ch/TC57/CIM100#"}
_PROFILES = {
    "EQ": ("EquipmentCore", "CoreEquipment-EU"),
    "TP": ("Topology", "Topology-EU"),
    "SSH": ("SteadyStateHypothesis", "SteadyStateHypothesis-EU"),
    "SV": ("StateVariables", "StateVariables-EU"),
}


def cim(kind, identity, **values):
    """An identity that starts with # adds to an object of another profile, and such a value refers to one."""
    body = "".join(
        f'<cim:{kind}.{key} rdf:resource="{value}"/>'
        if "#" in str(value)
        else f"<cim:{kind}.{key}>{value}</cim:{kind}.{key}>"
        for key, value in values.items()
    )
    return f'<cim:{kind} rdf:{"about" if identity[0] == "#" else "ID"}="{identity}">{body}</cim:{kind}>'


def cgmes_profiles(version="2.4.15", sv_factor=1, **more):
    """The text of each profile. `more` adds objects to a profile."""
    parts = {name: [more.get(name, "")] for name in _PROFILES}
    eq, tp, ssh, sv = parts.values()
    eq += [cim("BaseVoltage", "kv", nominalVoltage=20), cim("Substation", "station", name="station")]
    eq.append(cim("VoltageLevel", "level", name="20 kV", BaseVoltage="#kv", Substation="#station"))
    for bus, pu in enumerate(three_bus_voltages_pu()):
        tp.append(cim("TopologicalNode", f"n{bus}", name=bus, BaseVoltage="#kv", ConnectivityNodeContainer="#level"))
        sv.append(cim("SvVoltage", f"v{bus}", v=20 * pu * sv_factor, angle=0, TopologicalNode=f"#n{bus}"))
    for name, (r, x) in {"line1": (4, 3), "line2": (6, 2)}.items():
        eq.append(cim("ACLineSegment", name, name=name, r=r, x=x, bch=0, length=2, BaseVoltage="#kv"))
    for name, (p, q) in {"load1": (0.9, 0.3), "load2": (0.6, 0.2)}.items():
        eq.append(cim("EnergyConsumer", name, name=name))
        ssh.append(cim("EnergyConsumer", f"#{name}", p=p, q=q))
    eq.append(cim("ExternalNetworkInjection", "grid", name="grid", RegulatingControl="#control"))
    ssh.append(cim("ExternalNetworkInjection", "#grid", p=0, q=0, referencePriority=1, controlEnabled="true"))
    mode = f"{_CIM[version]}RegulatingControlModeKind.voltage"
    eq.append(cim("RegulatingControl", "control", mode=mode, Terminal="#grid_0"))
    ssh.append(cim("RegulatingControl", "#control", enabled="true", targetValue=20.4))
    for name, buses in {"grid": [0], "line1": [0, 1], "line2": [1, 2], "load1": [1], "load2": [2]}.items():
        for number, bus in enumerate(buses):
            eq.append(cim("Terminal", f"{name}_{number}", ConductingEquipment=f"#{name}", sequenceNumber=number + 1))
            tp.append(cim("Terminal", f"#{name}_{number}", TopologicalNode=f"#n{bus}"))
            ssh.append(cim("Terminal", f"#{name}_{number}", connected="true"))
    return {
        name: f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{_CIM[version]}" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
        f'<md:FullModel rdf:about="urn:uuid:{name}"><md:Model.profile>http://entsoe.eu/CIM/'
        f"{_PROFILES[name][version == '3.0']}/3/1</md:Model.profile></md:FullModel>{''.join(objects)}</rdf:RDF>"
        for name, objects in parts.items()
    }


def cgmes_files(folder, profiles):
    return [written(folder, f"{name}.xml", text) for name, text in profiles.items()]
