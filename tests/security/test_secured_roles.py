"""What each role may write and call on a secured server."""

import pytest
import pytest_asyncio
from asyncua import ua
from live_bench import leak_check, until
from security.secured_rig import secured

from opcua_server.endpoint import Endpoint
from opcua_server.security.caller import Caller, Role
from twin.handover import Mode
from twin.plantfile import load_plant, with_copies
from twin.signals import Kind, Writer

pytestmark = pytest.mark.asyncio(loop_scope="module")

PLANT = with_copies(load_plant("workshop"), 6)
ROLES = {"viewer": "Cell1", "operator": "Cell2", "controller": "Cell3"}
DENIED = "BadUserAccessDenied"
OPERATOR = Caller("someone", frozenset({Role.OPERATOR}))
Ids = ua.ObjectIds


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(tmp_path_factory):
    options = {"advertised": Endpoint.parse("opc.tcp://line.example:14840")}  # never connected to
    async with leak_check(), secured(PLANT, tmp_path_factory.mktemp("data"), **options) as rig:
        yield rig


def signals_of(server, cell, *writers):
    signals = server.services.site.signals.values()
    return [s for s in signals if s.path[0] == cell and s.writer in writers]


def valid(signal):
    plain = {Kind.BOOLEAN: False, Kind.TEXT: "text", Kind.DOUBLES: [1.0]}
    return signal.choices[1] if signal.choices else plain.get(signal.kind, 1)


@pytest.mark.parametrize(("role", "cell"), ROLES.items())
async def test_every_role_against_every_write(server, role, cell):
    def expected(allowed, values):
        return ["Good" if role == allowed else DENIED] * len(values)

    site, audited = server.services.site, []

    async def audit(write):
        audited.append((write.user, write.node, write.old, write.new))

    settings = {s.id: valid(s) for s in signals_of(server, cell, Writer.OPERATOR)}
    setpoints = {s.id: valid(s) for s in signals_of(server, cell, Writer.SETPOINT)}
    answer = {s.id: valid(s) for s in signals_of(server, cell, Writer.CONTROLLER)} | setpoints
    answer |= {f"{cell}.Controller.Heartbeat": server.twin.periods}
    fixed = {s.id: valid(s) for s in signals_of(server, cell, Writer.NOBODY)}
    assert settings[f"{cell}.Mode"] == Mode.Manual
    async with server.session(role) as bench:
        assert await bench.write(answer) == expected("controller", answer)
        assert server.twin.cells[cell].handover.answered == (role == "controller")

        before = dict(site.publisher.values)
        site.auditors.append(audit)
        assert await bench.write(settings) == expected("operator", settings)
        site.auditors.remove(audit)
        if role == "operator":
            assert audited == [(role, key, before[key], new) for key, new in settings.items()]
        else:
            assert (audited, site.publisher.values) == ([], before)

        assert (await server.services.guard.operate(OPERATOR, f"{cell}.Mode", 1)).is_good()
        assert await bench.write(setpoints) == expected("operator", setpoints)
        # An answer never passes for an operator's setpoints, whoever sends it.
        statuses = dict(zip(answer, await bench.write(answer), strict=True))
        assert "Good" not in {statuses[key] for key in setpoints}
        assert set(await bench.write(fixed)) == {"BadNotWritable"}


@pytest.mark.parametrize("role", ROLES)
async def test_user_access_level_tells_each_role_what_it_may_write(server, role):
    writers = {
        "viewer": (),
        "operator": (Writer.OPERATOR, Writer.SETPOINT),
        "controller": (Writer.CONTROLLER, Writer.SETPOINT),
    }[role]
    async with server.session(role) as bench:
        nodes = {s.id: bench.node(s.id).nodeid for s in signals_of(server, "Cell1", *Writer)}
        nodes["standard"] = ua.NodeId(Ids.Server_ServerDiagnostics_EnabledFlag)
        levels = await server.read(bench, nodes, ua.AttributeIds.UserAccessLevel)
    writable = {key for key, level in levels.items() if level & ua.AccessLevel.CurrentWrite.mask}
    assert writable == {s.id for s in signals_of(server, "Cell1", *writers)}
    assert all(level & ua.AccessLevel.CurrentRead.mask for level in levels.values())
    assert levels["Cell1.Air.Pressure"] & ua.AccessLevel.HistoryRead.mask


@pytest.mark.parametrize("role", ROLES)
async def test_every_role_against_every_method(server, role):
    site, alarms = server.services.site, server.services.alarms
    site.faults[role] = "a fault to acknowledge"
    await until(lambda: any(alarm.name == role for alarm in alarms.current()))

    def alarm():
        return next(alarm for alarm in alarms.all() if alarm.name == role)

    async with server.session(role) as bench:

        async def call(node, method, *arguments):
            request = ua.CallMethodRequest(node, ua.NodeId(method), list(arguments))
            return (await bench.client.uaclient.call([request]))[0].StatusCode.name

        async def sign(method):
            note = ua.Variant(ua.LocalizedText("seen"))
            return await call(condition, method, ua.Variant(alarm().event_id), note)

        condition, kind = bench.node(alarm().id).nodeid, ua.NodeId(Ids.ConditionType)
        subscription = await bench.client.create_subscription(1000)
        item = ua.Variant(await subscription.subscribe_events(), ua.VariantType.UInt32)
        number = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
        open_to_all = {
            method: await call(kind, method, *arguments)
            for method, arguments in (
                (Ids.ConditionType_ConditionRefresh, [number]),
                (Ids.ConditionType_ConditionRefresh2, [number, item]),
            )
        }
        signed = {
            method: await sign(method)
            for method in (
                Ids.ConditionType_AddComment,
                Ids.AcknowledgeableConditionType_Acknowledge,
            )
        }
        refused = {
            method: await call(condition, method)
            for method in (Ids.ConditionType_Enable, Ids.ConditionType_Disable)
        }
        statuses = open_to_all | signed | refused
        space = site.server.iserver.aspace
        bound = {key.Identifier for key in list(space.keys()) if space[key].call}
        assert bound == set(statuses), "a new method needs a case here"
        nodes = {method: ua.NodeId(method) for method in statuses}
        executable = await server.read(bench, nodes, ua.AttributeIds.UserExecutable)
    assert set(open_to_all.values()) == {"Good"}
    assert set(signed.values()) == {"Good" if role == "operator" else DENIED}
    assert executable == {method: status != DENIED for method, status in statuses.items()}
    assert (alarm().acknowledged, alarm().user) == (
        (True, role) if role == "operator" else (False, "")
    )


@pytest.mark.parametrize("role", ROLES)
async def test_no_role_changes_the_address_space(server, role):
    async with server.session(role) as bench:
        mode, objects = bench.node("Cell1.Mode"), bench.client.nodes.objects
        for change in (
            lambda: objects.add_object(bench.namespace, "Extra"),
            mode.delete,
            lambda: objects.add_reference(mode, Ids.Organizes),
            lambda: objects.delete_reference(bench.node("Cell1"), Ids.Organizes),
            lambda: bench.client.uaclient.history_update(ua.HistoryUpdateParameters()),
        ):
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await change()
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await bench.node("Cell1.Sample").set_writable()


async def test_a_write_from_within_the_process_has_the_same_checks_and_audit(server):
    site, audited = server.services.site, []

    async def broken(_write):
        raise OSError("no room")

    async def audit(write):
        audited.append((write.user, write.node, write.old, write.new))

    async def operate(name, value, caller=OPERATOR):
        return (await server.services.guard.operate(caller, f"Cell4.{name}", value)).name

    site.auditors.extend([broken, audit])
    assert await operate("Mode", 1, Caller("guest", frozenset({Role.VIEWER}))) == DENIED
    for name, value, status in (
        ("Coolant.Pump.Setpoint", 120, "BadInvalidState"),
        ("Controller.Heartbeat", 0, DENIED),
        ("Air.Pressure", 7, "BadNotWritable"),
        ("Colour", 1, "BadNodeIdUnknown"),
        *(("Mode", value, "BadOutOfRange") for value in (3, float("nan"), 10**400)),
        *(("Mode", value, "BadTypeMismatch") for value in ("1", None, [1], {}, True)),
        ("Mode", Mode.Manual, "Good"),
        ("Machines.Mill.Running", False, "Good"),
    ):
        assert await operate(name, value) == status, (name, value)
    del site.auditors[-2:]
    assert audited == [
        ("someone", "Cell4.Mode", Mode.Mpc, Mode.Manual),
        ("someone", "Cell4.Machines.Mill.Running", True, False),
    ]
