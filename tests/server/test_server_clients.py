"""What a client sees of one shared server. Each test that writes takes a cell of its own."""

import math

import pytest
import pytest_asyncio
from asyncua import Client, ua
from live_bench import leak_check, serving, until
from structlog.testing import capture_logs

from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.endpoint import Endpoint
from opcua_server.server import listening
from twin.errors import RunError
from twin.handover import Mode
from twin.plantfile import built_in_text, parse_plant, with_copies
from twin.signals import Writer, signal_table

pytestmark = pytest.mark.asyncio(loop_scope="module")

TEXT = (
    built_in_text("workshop")
    .replace("levels = [0, 100, 120, 140]", "levels = [0, 0.1, 120, 140]")
    .replace('name = "Lathe"', 'name = "Tour à métaux; n°2"\nposition_signal = false')
)
PLANT = with_copies(parse_plant(TEXT), 50)
UNUSED = [cell.name for cell in PLANT.cells]
Type = ua.VariantType
BAD = ua.StatusCode(ua.StatusCodes.BadSensorFailure)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench():
    async with leak_check(), serving(PLANT) as bench:
        yield bench


@pytest.fixture
def cell():
    return UNUSED.pop()


@pytest.fixture
def pump(cell):
    return f"{cell}.Coolant.Pump.Setpoint"


def answer(bench, cell, **reports):
    """A controller's request: two setpoints, the heartbeat, then `reports`."""
    return {
        f"{cell}.Air.Compressor.Setpoint": 1.0,
        f"{cell}.Coolant.Pump.Setpoint": 120.0,
        f"{cell}.Controller.Heartbeat": bench.twin.periods,
    } | {f"{cell}.Controller.{name}": value for name, value in reports.items()}


async def test_every_signal_is_found_by_browsing_with_its_type_and_access(bench, cell):
    for key, signal in signal_table(PLANT).items():
        if signal.path[0] != cell:
            continue
        path = [ua.QualifiedName(part, bench.namespace) for part in signal.path]
        node = await bench.client.nodes.objects.get_child(path)
        assert node.nodeid.Identifier == key
        data_type = await bench.client.get_node(await node.read_data_type()).read_browse_name()
        assert data_type.Name == signal.kind.value.removesuffix("[]")
        writable = ua.AccessLevel.CurrentWrite in await node.get_user_access_level()
        assert writable == (signal.writer is not Writer.NOBODY)


async def test_mode_is_an_enumeration_that_names_its_values(bench):
    mode = bench.node("Cell1.Mode")
    data_type = bench.client.get_node(await mode.read_data_type())
    names = await (await data_type.get_child("0:EnumStrings")).read_value()
    assert [name.Text for name in names] == ["Local", "Manual", "Mpc"]
    assert await data_type.get_parent() == bench.client.nodes.enum_data_type
    assert (await mode.read_data_value()).Value == ua.Variant(2, Type.Int32)


async def test_a_tank_carries_its_limits_as_the_standard_range(bench):
    limits = await (await bench.node("Cell1.Air.Pressure").get_child("0:EURange")).read_value()
    air = PLANT.cells[0].air
    assert (limits.Low, limits.High) == (air.min_bar, air.max_bar)


async def test_unknown_values_are_bad(bench, cell):
    assert await bench.status(f"{cell}.Machines.Tour à métaux; n°2.CyclePosition") == "BadNoData"
    assert await bench.status(f"{cell}.Controller.Status") == "BadWaitingForInitialData"


async def test_only_changes_are_stamped_and_sample_is_notified_last(bench, cell):
    keys = [f"{cell}.{name}" for name in ("Sample", "Air.Pressure", "Period", "Energy")]
    changes = []

    class Handler:
        def datachange_notification(self, node, _value, data):
            changes.append((node.nodeid.Identifier, data.monitored_item.Value.SourceTimestamp))

    subscription = await bench.client.create_subscription(0, Handler())
    await subscription.subscribe_data_change([bench.node(key) for key in keys])
    await until(lambda: len(changes) == 4)
    await bench.step()
    await until(lambda: len(changes) == 7)
    await subscription.delete()
    assert [key for key, _ in changes[4:]] == [keys[1], keys[3], keys[0]]
    assert len({stamp for _, stamp in changes[4:]}) == 1
    assert (await bench.node(keys[2]).read_data_value()).SourceTimestamp == changes[2][1]


@pytest.mark.parametrize(
    ("value", "level"),
    [
        *((ua.Variant(120, Type[name]), 120) for name in ("SByte", "UInt16", "Int64", "Float")),
        (ua.Variant(0.1, Type.Double), 0.1),
        (ua.Variant(0.1, Type.Float), 0.1),
    ],
)
async def test_manual_takes_a_level_in_any_numeric_type(bench, cell, pump, value, level):
    assert await bench.write({f"{cell}.Mode": 1.0, pump: value}) == ["Good", "Good"]
    assert (await bench.node(pump).read_data_value()).Value == ua.Variant(level, Type.Double)


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        *(("pump", v, "BadOutOfRange") for v in (110.0, 0.10000000149011612, math.nan, math.inf)),
        *(("pump", v, "BadTypeMismatch") for v in ([120.0], "120", True, None)),
        ("pump", ua.DataValue(ua.Variant(120.0), BAD), "BadWriteNotSupported"),
        *(("Mode", v, "BadOutOfRange") for v in (3, -1, 1.5)),
        ("Mode", "Manual", "BadTypeMismatch"),
        ("Machines.Mill.Running", "no", "BadTypeMismatch"),
        ("Air.Pressure", 7.0, "BadNotWritable"),
        ("Coolant.Pump.Setpoint.Levels", [1.0], "BadNotWritable"),
        ("Air.Colour", 1.0, "BadNodeIdUnknown"),
        ("Controller.Status", "ok", "BadUserAccessDenied"),
    ],
)
async def test_a_refused_item_changes_nothing_and_spares_the_next(
    bench, cell, pump, name, value, status
):
    await bench.write({f"{cell}.Mode": Mode.Manual})
    key, running = pump if name == "pump" else f"{cell}.{name}", f"{cell}.Machines.Grinder.Running"
    expected = bench.publisher.values | {running: False}
    assert await bench.write({key: value, running: False}) == [status, "Good"]
    assert bench.publisher.values == expected
    assert await bench.read(running) is False


async def test_ranges_other_attributes_and_standard_nodes_are_refused(bench, cell):
    mode, value, one = bench.node(f"{cell}.Mode").nodeid, ua.AttributeIds.Value, ua.DataValue(1)
    diagnostics = ua.NodeId(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag)
    items = [
        ua.WriteValue(mode, value, "0:1", one),
        ua.WriteValue(mode, ua.AttributeIds.AccessLevel, None, one),
        ua.WriteValue(mode, ua.AttributeIds.Executable, None, one),
        ua.WriteValue(diagnostics, value, None, ua.DataValue(True)),
    ]
    results = await bench.client.uaclient.write(ua.WriteParameters(items))
    expected = ["BadWriteNotSupported", "BadNotWritable", "BadAttributeIdInvalid", "BadNotWritable"]
    assert [status.name for status in results] == expected


@pytest.mark.parametrize("mode", Mode)
async def test_the_mode_says_whose_setpoints_count(bench, cell, pump, mode):
    await bench.write({f"{cell}.Mode": mode})
    operator = "Good" if mode is Mode.Manual else "BadInvalidState"
    controller = "Good" if mode is Mode.Mpc else "BadInvalidState"
    assert await bench.write({pump: 0.1}) == [operator]
    assert await bench.write(answer(bench, cell, Status="ok")) == [controller] * 2 + ["Good"] * 2
    await bench.step()
    assert await bench.read(f"{cell}.ActiveMode") == mode
    assert await bench.read(pump) in {Mode.Manual: [0.1], Mode.Mpc: [120]}.get(mode, [0, 140])


async def test_a_late_partial_or_faulty_answer_is_dropped_whole(bench, cell, pump):
    late = answer(bench, cell, Status="ok")
    await bench.step()
    assert await bench.write(late) == ["BadSequenceNumberInvalid"] * 4
    whole, dropped = answer(bench, cell, Status="ok"), "BadOperationAbandoned"
    partial = {key: value for key, value in whole.items() if key != pump}
    assert await bench.write(partial) == ["BadArgumentsMissing", dropped, dropped]
    assert await bench.write(whole | {pump: 7}) == [dropped, "BadOutOfRange", dropped, dropped]
    no_sample = whole | {f"{cell}.Controller.Heartbeat": -1}
    assert await bench.write(no_sample) == [dropped, dropped, "BadOutOfRange", dropped]
    await bench.step()
    assert await bench.read(f"{cell}.ActiveMode") == Mode.Local
    assert await bench.status(f"{cell}.Controller.Status") == "BadWaitingForInitialData"


async def test_reports_turn_bad_when_the_watchdog_sheds_and_control_resumes(bench, cell):
    request = answer(bench, cell, Status="ok", SolveTime=ua.DataValue(StatusCode=BAD))
    assert await bench.write(request) == ["Good"] * 5
    assert await bench.status(f"{cell}.Controller.SolveTime") == "BadNoData"
    seen = []
    with capture_logs() as log:
        for _ in range(4):
            await bench.step()
            active = await bench.read(f"{cell}.ActiveMode")
            seen.append((active, await bench.status(f"{cell}.Controller.Status")))
    assert seen == [(Mode.Mpc, "Good")] * 3 + [(Mode.Local, "BadNoCommunication")]
    changes = [(e["mode"], e["reason"]) for e in log if e.get("cell") == cell and "mode" in e]
    assert changes == [("Mpc", "Mpc is selected"), ("Local", "watchdog: no command for 3 periods")]
    await bench.write(answer(bench, cell, Status="ok"))
    await bench.step()
    assert await bench.read(f"{cell}.ActiveMode") == Mode.Mpc
    assert await bench.read(f"{cell}.Controller.Status") == "ok"


async def test_not_ready_hands_back_with_the_status_as_reason(bench, cell):
    await bench.write(answer(bench, cell, Ready=False, Status="no pressure"))
    await bench.step()
    assert await bench.read(f"{cell}.Reason") == "the controller handed back: no pressure"


async def test_there_is_no_admin_login(bench):
    admin = Client(bench.url)
    admin.set_user("admin")
    admin.set_password("anything")
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        await admin.connect()


async def test_no_client_adds_or_deletes_nodes(bench):
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await bench.client.nodes.objects.add_object(bench.namespace, "Extra")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await bench.node("Cell1.Sample").delete()
    assert await bench.status("Cell1.Sample") == "Good"


async def test_a_second_server_on_the_port_is_a_run_error(bench):
    backend = SimulatedBackend(bench.twin, bench.clock)
    with pytest.raises(RunError, match="is in use"):
        async with listening(with_copies(PLANT, 1), backend, Endpoint.parse(bench.url)):
            pass
