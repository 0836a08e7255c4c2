"""What a browsing client finds, and what a server that imports the export finds."""

import asyncio

import pytest
import pytest_asyncio
from asyncua import Client, Server, ua
from live_bench import PATIENCE_S, free_url, leak_check, serving
from plc_loop.plc_rig import wired

from opcua_server.endpoint import Endpoint
from opcua_server.information.builder import Builder
from opcua_server.information.objects import Objects
from opcua_server.information.parts import cells_of
from opcua_server.nodeset import nodeset_xml
from opcua_server.security.policy import OPEN
from opcua_server.server import listening
from twin.errors import InputError
from twin.plantfile import built_in_text, load_plant, parse_plant, with_copies
from twin.signals import NAMESPACE, Writer, signal_table

pytestmark = pytest.mark.asyncio(loop_scope="module")

LATHE = "Tour <à> & métaux; n°2"
TEXT = built_in_text("workshop").replace('"Lathe"', f'"{LATHE}"')
PLANT = with_copies(parse_plant(TEXT), 2)
SIGNALS = {key: s for key, s in signal_table(PLANT).items() if s.path[0] == "Cell1"}
TYPES = {
    "Cell1": "CellType",
    "Cell1.Air": "AirSupplyType",
    "Cell1.Air.Receiver": "ReceiverType",
    "Cell1.Air.Compressor": "ActuatorType",
    "Cell1.Coolant": "CoolantSupplyType",
    "Cell1.Coolant.CleanTank": "TankType",
    "Cell1.Coolant.DirtyTank": "TankType",
    "Cell1.Coolant.Pump": "ActuatorType",
    "Cell1.Machines": "MachinesType",
    f"Cell1.Machines.{LATHE}": "MachineType",
    "Cell1.Controller": "ControllerType",
}
# From the OPC Foundation's table of UNECE codes.
UNIT_IDS = {"bar": 4342098, "m": 5067858, "s": 5457219, "ms": 4403766}
UNIT_IDS |= {"kW": 4937556, "kWh": 4937544, "L/min": 19506, "h": 4740434}
Ids = ua.ObjectIds


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench():
    async with leak_check(), serving(PLANT) as bench:
        yield bench


async def members(node):
    found = await node.get_references(Ids.Aggregates, ua.BrowseDirection.Forward)
    return {reference.BrowseName.to_string(): reference for reference in found}


async def value_of(node, name):
    return await (await node.get_child(name)).read_value()


@pytest.mark.parametrize(("key", "name"), TYPES.items())
async def test_an_object_has_all_that_its_type_makes_mandatory(bench, key, name):
    get = bench.client.get_node
    kind = get(await bench.node(key).read_type_definition())
    assert await kind.read_browse_name() == ua.QualifiedName(name, bench.namespace)
    assert await kind.get_parent() == bench.client.nodes.base_object_type

    async def conforms(instance, declaration):
        own = await members(instance)
        for member, declared in (await members(declaration)).items():
            (rule,) = await get(declared.NodeId).get_references(Ids.HasModellingRule)
            if rule.BrowseName.Name == "MandatoryPlaceholder":
                assert declared.TypeDefinition in [r.TypeDefinition for r in own.values()]
            else:
                assert own[member].TypeDefinition == declared.TypeDefinition
                await conforms(get(own[member].NodeId), get(declared.NodeId))

    assert await members(kind)
    await conforms(bench.node(key), kind)


async def test_a_vessel_shows_the_supplys_own_reading_and_its_size(bench):
    own, tank = bench.namespace, bench.node("Cell1.Coolant.CleanTank")
    level = await tank.get_child(f"{own}:CleanLevel")
    assert level == bench.node("Cell1.Coolant.CleanLevel")
    assert await level.get_parent() == bench.node("Cell1.Coolant")
    area_m2 = PLANT.cells[0].coolant.clean_tank.area_m2
    assert await value_of(tank, f"{own}:LitresPerMetre") == 1000 * area_m2


async def test_every_quantity_has_its_unit_and_most_a_range(bench):
    for key, signal in SIGNALS.items():
        node = bench.node(key)
        properties = await members(node)
        assert ("0:EngineeringUnits" in properties) == bool(signal.unit), key
        if signal.unit:
            units = await value_of(node, "0:EngineeringUnits")
            assert (units.UnitId, units.DisplayName.Text) == (UNIT_IDS[signal.unit], signal.unit)
            assert units.NamespaceUri == "http://www.opcfoundation.org/UA/units/un/cefact"
        kind = (await node.read_type_definition()).Identifier
        assert (kind == Ids.AnalogItemType) == ("0:EURange" in properties), key
        if kind == Ids.AnalogItemType:
            span = await value_of(node, "0:EURange")
            assert span.Low < span.High, key
        elif signal.unit:
            assert kind == Ids.AnalogUnitType
            assert signal.path[-1] in ("Energy", "Period", "SolveTime", "RunningHours")


async def test_a_setpoint_lists_its_levels(bench):
    assert await bench.read("Cell1.Coolant.Pump.Setpoint.Levels") == [0, 100, 120, 140]
    assert await bench.read("Cell1.Air.Compressor.Setpoint.Levels") == [0, 1]


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("ActiveMode", ["Local", "Manual", "Mpc"]),
        ("Controller.RequestedEncoding", ["Default", "Rounding", "Binary", "Polyhedral"]),
        ("Controller.RequestedSolver", ["Default", "Cbc", "Bonmin", "Highs", "Dp"]),
    ],
)
async def test_an_enumeration_names_its_values_for_old_and_new_clients(bench, key, names):
    data_type = bench.client.get_node(await bench.node(f"Cell1.{key}").read_data_type())
    assert [text.Text for text in await value_of(data_type, "0:EnumStrings")] == names
    fields = (await data_type.read_data_type_definition()).Fields
    assert [(field.Value, field.Name) for field in fields] == list(enumerate(names))


async def test_every_node_is_described_and_every_value_is_stamped(bench):
    nodes = [bench.node("Cell1")]
    for node in nodes:
        found = (await members(node)).values()
        nodes += [bench.client.get_node(r.NodeId) for r in found if r.BrowseName.Name != "Alarms"]
    assert set(SIGNALS) < {node.nodeid.Identifier for node in nodes}
    texts = await bench.client.read_attributes(nodes, ua.AttributeIds.Description)
    assert all(text.Value.Value.Text for text in texts)
    standard = (Ids.Server_NamespaceArray, Ids.Server_ServiceLevel, Ids.Server_ServerStatus)
    values = await bench.client.read_attributes([*nodes, *map(bench.client.get_node, standard)])
    variables = [v for v in values if v.StatusCode.name != "BadAttributeIdInvalid"]
    assert len(variables) > len(SIGNALS)
    assert all(value.SourceTimestamp for value in variables)


async def test_no_client_writes_a_type_or_a_property(bench):
    keys = ("Types/CellType.Mode", "Cell1.Coolant.CleanTank.LitresPerMetre")
    assert await bench.write(dict.fromkeys(keys, 1)) == ["BadNotWritable"] * 2


async def test_an_operator_stops_a_machine(bench):
    mill = "Cell1.Machines.Mill"
    assert await bench.write({f"{mill}.Running": False}) == ["Good"]
    stopped_at = await bench.read(f"{mill}.CyclePosition")
    await bench.step(2)
    assert await bench.read(f"{mill}.Running") is False
    assert await bench.read(f"{mill}.CyclePosition") == stopped_at
    assert await bench.write({f"{mill}.Running": True}) == ["Good"]
    await bench.step(2)
    assert await bench.read(f"{mill}.CyclePosition") != stopped_at


async def test_an_operator_opens_a_leak_and_closes_it(bench):
    leak, level = "Cell2.Coolant.AddedLeak", "Cell2.Coolant.CleanLevel"
    coolant = bench.twin.cells["Cell2"].supplies[1]
    most = (await bench.read(f"{leak}.EURange")).High
    for refused in (-1.0, most + 1):
        assert await bench.write({leak: refused}) == ["BadOutOfRange"]
    for flow_l_min in (30, 0):
        assert await bench.write({leak: flow_l_min}) == ["Good"]
        assert await bench.read(leak) == flow_l_min
        before_l = coolant.leaked_l
        await bench.step(2)
        assert await bench.read(level) == coolant.readings[0]
        expected_l = flow_l_min * 2 * PLANT.control.period_s / 60
        assert coolant.leaked_l - before_l == pytest.approx(expected_l)


async def test_a_plc_takes_neither_but_takes_a_solver(tmp_path):
    plant, url = load_plant("workshop"), free_url()
    async with (
        wired(plant, "modbus", tmp_path) as wiring,
        listening(plant, wiring.backend, Endpoint.parse(url), policy=OPEN) as services,
        Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S) as client,
    ):
        running, leak, solver = (
            client.get_node(ua.NodeId(f"Cell1.{key}", services.site.namespace))
            for key in ("Machines.Mill.Running", "Air.AddedLeak", "Controller.RequestedSolver")
        )
        for node, value in ((running, False), (leak, 1.0)):
            assert ua.AccessLevel.CurrentWrite not in await node.get_access_level()
            with pytest.raises(ua.uaerrors.BadNotWritable):
                await node.write_value(value)
        await solver.write_value(4)
        assert await solver.read_value() == 4


async def test_a_fresh_server_imports_the_export_as_the_same_model(bench, tmp_path):
    path = tmp_path / "model.xml"
    path.write_bytes(await asyncio.to_thread(nodeset_xml, with_copies(PLANT, 1)))
    server = Server()
    await server.init()
    await server.register_namespace("urn:another")
    await server.import_xml(str(path))
    namespace = await server.get_namespace_index(NAMESPACE)
    assert namespace != bench.namespace

    def imported(key):
        return server.get_node(ua.NodeId(key, namespace))

    for key, name in TYPES.items():
        assert await imported(key).read_type_definition() == imported(f"Types/{name}").nodeid
    assert await server.nodes.objects.get_child(f"{namespace}:Cell1") == imported("Cell1")
    assert await imported("Cell1.Air.Receiver").get_child(f"{namespace}:Pressure")
    for key, signal in SIGNALS.items():
        ours, theirs = bench.node(key), imported(key)
        assert (await theirs.read_description()).Text == signal.description
        data_types = [(await node.read_data_type()).Identifier for node in (ours, theirs)]
        assert data_types[0] == data_types[1]
        writable = ua.AccessLevel.CurrentWrite in await theirs.get_access_level()
        assert writable == (signal.writer is not Writer.NOBODY)
        for reference in (await members(ours)).values():
            name = reference.NodeId.Identifier
            assert await imported(name).read_value() == await bench.read(name)


@pytest.mark.parametrize("name", ["paper", "compressor-room"])
async def test_other_plants_are_built_and_no_id_is_given_twice(bench, name):
    server = bench.services.site.server
    objects = Objects(Builder(server.iserver.aspace, await server.register_namespace(name)))
    cell = cells_of(signal_table(load_plant(name)).values())[0]
    objects.add_cell(cell)
    with pytest.raises(InputError, match="two nodes would have the id"):
        objects.add_cell(cell)
