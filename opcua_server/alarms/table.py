"""The one table of alarms. To add an alarm, add a row, and its check to `checks`."""

from collections.abc import Iterator

from opcua_server.alarms import checks
from opcua_server.alarms.rule import Rule
from twin.plant import Cell, Control
from twin.supply import supplies_of

FAULT_SEVERITY = 600
FIRST_CONNECTION_S = 30.0


def power_rule(owner: str) -> Rule:
    """For a cell, or for the plant."""
    meaning, check = "The power of a period was above the limit", checks.above_power_limit(owner)
    return Rule("PowerLimitExceeded", owner, 500, meaning, check, off_s=60)


def cell_rules(cell: Cell, control: Control, *, plc: bool) -> Iterator[Rule]:
    """Fresh rules each time, since some checks remember earlier samples."""
    name = cell.name
    for supply in supplies_of(cell, control):
        for store in supply.stores:
            for side, high in (("Low", False), ("High", True)):
                meaning = f"{store.name} is beyond its {side.lower()} limit"
                check = checks.beyond_limit(store, high=high)
                yield Rule(f"{store.name}{side}", store.id, 900, meaning, check, on_s=2, off_s=5)
        meaning, check = (
            "Demand exceeds what the supply can deliver",
            checks.overloaded(name, supply),
        )
        yield Rule(f"{supply.name}Overload", supply.id, 700, meaning, check, on_s=10, off_s=30)
        meaning, check = (
            "The estimated leak is above the plant file's",
            checks.leaking(name, supply),
        )
        yield Rule(f"{supply.name}Leak", supply.id, 300, meaning, check, on_s=120, off_s=60)
    yield power_rule(name)
    meaning = "Local control took over, and no operator asked for it"
    yield Rule("ControlShed", name, 700, meaning, checks.Shed(name), on_s=2, off_s=5)
    meaning = "The solver repeatedly gives no usable plan"
    yield Rule("SolverFallback", name, 400, meaning, checks.FallingBack(name))
    if plc:
        check = checks.OutOfSight(name, control.periods(FIRST_CONNECTION_S))
        meaning = "The PLC cannot be reached, or its heartbeat has stopped"
        yield Rule("PlcLinkLost", name, 800, meaning, check, on_s=2, off_s=5)
