"""When alarms come and go: under the real twin, controller and PLC handover, with no server."""

from datetime import UTC, datetime

import pytest
from asyncua import ua
from closed_loop import closed_loop, edited

from opcua_server.alarms.board import Alarms
from opcua_server.backends.plc.handover import PlcHandover
from opcua_server.backends.plc.handshake import State
from opcua_server.security.caller import Caller, Role
from opcua_server.written import RefusedError
from twin.handover import Command, Mode
from twin.signals import signal_table
from twin.simulator import Twin
from twin.supply import supplies_of

PLANT = edited()
NOW = datetime(2026, 1, 1, tzinfo=UTC)
ANNA = Caller("anna", frozenset({Role.OPERATOR}))
LOW = "Cell1.Alarms.PressureLow"


class Watch:
    def __init__(self, plant=PLANT, plc=False):
        self.alarms = Alarms(plant, NOW, plc=plc)
        self.values = dict.fromkeys(signal_table(plant)) | Twin(plant).read()
        self.changes = []
        self.alarms.listeners.append(self.changes.append)

    def see(self, values, periods=1):
        """Returns the names of the active alarms."""
        self.values |= values
        for _ in range(periods):
            self.alarms.observe({"Cell1.Sample": 0}, self.values, NOW)
        return {alarm.name for alarm in self.alarms.current() if alarm.active}

    def pressure(self, bar, periods=1):
        return self.see({"Cell1.Air.Pressure": bar}, periods)

    def follow(self, loop, periods):
        for _ in range(periods):
            report = loop.run(1).report
            active = self.see(loop.samples[-1] | report)
        return active


@pytest.mark.parametrize("name", ["workshop", "paper", "compressor-room"])
def test_a_normal_start_and_an_operators_local_raise_nothing(name):
    plant = edited(name)
    watch = Watch(plant)
    with closed_loop(plant) as loop:
        watch.follow(loop, 140)
        loop.cell.select(Mode.Local)
        watch.follow(loop, 20)
        loop.cell.select(Mode.Mpc)
        watch.follow(loop, 10)
    assert watch.changes == []


def test_a_leak_is_raised_with_its_size_and_a_huge_one_overloads_the_supply():
    watch = Watch()
    with closed_loop(PLANT) as loop:
        loop.cell.open_leak("Cell1.Air", 100)
        assert watch.follow(loop, 200) == {"AirLeak"}
        assert float(watch.changes[0].message.split()[3]) == pytest.approx(200, abs=15)
        loop.cell.open_leak("Cell1.Air", 1000)
        assert watch.follow(loop, 120) == {"AirLeak", "AirOverload", "PressureLow"}
    assert [alarm.name for alarm in watch.alarms.current()] == [
        "PressureLow",
        "AirOverload",
        "AirLeak",
    ]


def test_a_limit_alarm_ignores_a_dip_and_does_not_chatter():
    watch = Watch()
    assert watch.pressure(5.9, 2) == watch.pressure(6.0, 10) == set()
    assert watch.pressure(5.99, 3) == {"PressureLow"}
    for _ in range(10):
        watch.pressure(6.01, 10)  # inside the limit, but within the deadband
        watch.pressure(6.5, 5)  # too short
        watch.pressure(5.99)
    assert watch.pressure(None, 100) == {"PressureLow"}
    assert len(watch.changes) == 1
    assert watch.pressure(8.1, 6) == {"PressureHigh"}
    assert watch.see({"Cell1.Coolant.DirtyLevel": 0.71}, 3) == {"PressureHigh", "DirtyLevelHigh"}


def test_the_twin_sheds_only_a_controller_that_it_has_had():
    watch, twin = Watch(), Twin(PLANT)
    cell = twin.cells["Cell1"]

    def run(periods, answering=False):
        for _ in range(periods):
            if answering:
                cell.handover.offer(Command(cell.handover.sample, dict.fromkeys(cell.drives, 0.0)))
            twin.advance()
            active = watch.see(twin.read())
        return active

    assert run(10) == run(3, answering=True) == set()
    assert run(6) == {"ControlShed"}
    assert "watchdog" in watch.changes[0].message
    cell.select(Mode.Local)
    assert run(6) == set()


class Plc:
    def __init__(self):
        sources = [s for air in supplies_of(PLANT.cells[0], PLANT.control) for s in air.sources]
        self.levels = {source.id: 0.0 for source in sources}
        self.handover, self.watch, self.count = PlcHandover("Cell1", sources), Watch(plc=True), 0

    def run(self, periods, state=None, obstacle=None):
        """With no `state`, it is out of sight."""
        handover = self.handover
        for _ in range(periods):
            if state is None:
                handover.lose_sight("no link to the PLC: refused")
            else:
                handover.tick(self.count + 1, state, self.count, obstacle, None)
                self.count += 1
            values = {"Cell1.Mode": handover.mode, "Cell1.ActiveMode": handover.active}
            active = self.watch.see(values | {"Cell1.Reason": handover.reason})
            handover.offer(Command(self.count, self.levels))
        return active

    def drive(self):
        self.run(1, State.LOCAL)
        self.handover.select(Mode.Mpc, self.levels)
        self.run(1, State.LOCAL)
        assert self.run(10, State.REMOTE) == set()


def test_a_plc_in_shadow_raises_only_the_lost_link_and_has_time_to_connect():
    plc = Plc()
    assert plc.run(20) == plc.run(10, State.LOCAL) == plc.run(10, State.BLOCKED) == set()
    assert plc.run(3) == {"PlcLinkLost"}
    assert plc.run(6, State.LOCAL) == set()
    assert Plc().run(40) == {"PlcLinkLost"}


@pytest.mark.parametrize(
    ("state", "also"), [(State.WATCHDOG, ()), (State.BLOCKED, ()), (None, ("PlcLinkLost",))]
)
def test_a_plcs_shed_stands_until_an_operator_chooses(state, also):
    plc = Plc()
    plc.drive()
    assert plc.run(3, state) == {"ControlShed", *also}
    assert plc.run(20, State.LOCAL) == {"ControlShed"}
    plc.handover.select(Mode.Local, plc.levels)
    assert plc.run(6, State.LOCAL) == set()


def test_an_operator_who_takes_a_plc_to_local_raises_nothing():
    plc = Plc()
    plc.drive()
    plc.handover.select(Mode.Local, plc.levels)
    plc.run(10, State.RELEASED)
    plc.run(10, State.BLOCKED)
    assert plc.watch.changes == []


def test_only_repeated_fallbacks_are_raised():
    watch = Watch()

    def fall_back(count, then_quiet):
        watch.see({"Cell1.Controller.Fallbacks": count, "Cell1.Controller.Source": "fallback"})
        return watch.see({}, then_quiet)  # the last report stays on view, and counts once

    assert all(fall_back(count, 20) == set() for count in range(100, 110))
    assert [fall_back(count, 1) for count in range(1, 6)][-1] == {"SolverFallback"}
    assert watch.see({}, 50) == {"SolverFallback"}
    assert watch.see({}, 10) == set()


def refusal(act, *arguments):
    with pytest.raises(RefusedError) as refused:
        act(*arguments)
    return ua.StatusCode(refused.value.status).name


def test_an_alarm_stays_listed_until_it_is_both_gone_and_acknowledged_as_it_now_is():
    watch = Watch()
    alarms, acknowledge = watch.alarms, watch.alarms.acknowledge
    watch.pressure(5, 3)
    (first,) = alarms.current()
    acknowledge(LOW, first.event_id, ANNA, "seen \udcff")
    assert [(a.active, a.user, a.comment) for a in alarms.current()] == [(True, "anna", "seen ?")]
    watch.pressure(7, 6)
    assert alarms.current() == ()
    watch.pressure(5, 3)
    watch.pressure(7, 6)
    (again,) = alarms.current()
    assert (again.active, again.acknowledged, again.comment) == (False, False, "")
    assert refusal(acknowledge, LOW, first.event_id, ANNA) == "BadEventIdUnknown"
    assert refusal(acknowledge, LOW, again.event_id, ANNA, "x" * 1001) == "BadInvalidArgument"
    for role in (Role.VIEWER, Role.CONTROLLER):
        other = Caller("other", frozenset({role}))
        assert refusal(acknowledge, LOW, again.event_id, other) == "BadUserAccessDenied"
    acknowledge(LOW, again.event_id, ANNA)
    assert alarms.current() == ()
