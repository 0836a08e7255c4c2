"""The one table of signals behind the address space, the traces and the node reference."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum

from twin.errors import InputError
from twin.handover import Mode
from twin.plant import Cell, Control, Plant
from twin.supply import Source, Store, Supply, supplies_of

NAMESPACE = "urn:linetwin"

Value = bool | int | float | str | tuple[float, ...] | None
"""A signal's value. None stands for Bad quality."""
Sample = Mapping[str, Value]
"""The values of one instant, by node id."""
Path = tuple[str, ...]


class Kind(Enum):
    DOUBLE = "Double"
    DOUBLES = "Double[]"
    BOOLEAN = "Boolean"
    MODE = "Int32 enumeration"
    COUNT = "UInt32"
    TEXT = "String"


class Writer(Enum):
    """Who, besides the plant, may write a signal."""

    NOBODY = "read only"
    OPERATOR = "operator"
    SETPOINT = "operator in Manual, controller in Mpc"
    CONTROLLER = "controller"


@dataclass(frozen=True)
class Signal:
    path: Path  # the browse path under Objects; the first part is the cell
    kind: Kind
    description: str
    unit: str = ""
    writer: Writer = Writer.NOBODY
    limits: tuple[float, float] | None = None
    choices: tuple[float, ...] = ()  # the only values it may take, if any
    process: bool = True  # a column of the trace

    @property
    def id(self) -> str:
        return ".".join(self.path)


def signal_table(plant: Plant) -> dict[str, Signal]:
    """Every signal by node id. Raises InputError if names would give two nodes one id."""
    signals = [signal for cell in plant.cells for signal in cell_signals(cell, plant.control)]
    folders = {s.path[:depth] for s in signals for depth in range(1, len(s.path))}
    taken: set[str] = set()
    for path in (*sorted(folders), *(signal.path for signal in signals)):
        node_id = ".".join(path)
        if node_id in taken:
            raise InputError(f"name: two nodes would have the id {node_id!r}. Rename {path[-1]!r}.")
        taken.add(node_id)
    return {signal.id: signal for signal in signals}


def cell_signals(cell: Cell, control: Control) -> Iterator[Signal]:
    root = (cell.name,)
    supplies = supplies_of(cell, control)
    for supply in supplies:
        for store in supply.stores:
            meaning = "Receiver pressure, gauge" if store.unit == "bar" else "Level in the tank"
            path = (*root, supply.name, store.name)
            yield Signal(path, Kind.DOUBLE, meaning, store.unit, limits=(store.low, store.high))
        for source in supply.sources:
            yield from _actuator((*root, supply.name, source.actuator.name), source)
    for machine in cell.machines:
        path = (*root, "Machines", machine.name)
        yield Signal((*path, "Running"), Kind.BOOLEAN, "In its cycle", writer=Writer.OPERATOR)
        meaning = "Time into its cycle; Bad where the plant has no such signal"
        yield Signal(
            (*path, "CyclePosition"), Kind.DOUBLE, meaning, "s", limits=(0, machine.cycle_s)
        )
        yield from _meter(path)
    yield from _meter(root)
    modes = tuple(map(int, Mode))
    meaning = "Who should drive: 0 Local, 1 Manual, 2 Mpc"
    yield Signal((*root, "Mode"), Kind.MODE, meaning, writer=Writer.OPERATOR, choices=modes)
    yield Signal((*root, "ActiveMode"), Kind.MODE, "Who drives now", choices=modes)
    yield Signal((*root, "Reason"), Kind.TEXT, "Why ActiveMode is what it is", process=False)
    meaning = "Wall-clock time from one sample to the next"
    yield Signal((*root, "Period"), Kind.DOUBLE, meaning, "s", process=False)
    yield Signal((*root, "Sample"), Kind.COUNT, "Counts periods; published after the other values")
    yield from _controller((*root, "Controller"), supplies)
    for supply in supplies:
        for store in supply.stores:
            predicted, residual = _model_paths(cell.name, supply, store)
            meaning = "The model's value for this reading, from the sample before; PLC only"
            yield Signal(predicted, Kind.DOUBLE, meaning, store.unit, process=False)
            meaning = "The reading less the model's value; PLC only"
            yield Signal(residual, Kind.DOUBLE, meaning, store.unit, process=False)


def model_ids(supply: Supply, store: Store) -> tuple[str, str]:
    """The node ids of a store's prediction and of its residual."""
    predicted, residual = _model_paths(supply.id.removesuffix(f".{supply.name}"), supply, store)
    return ".".join(predicted), ".".join(residual)


def _model_paths(cell: str, supply: Supply, store: Store) -> tuple[Path, Path]:
    root, leaf = (cell, "Model"), (supply.name, store.name)
    return (*root, "Predicted", *leaf), (*root, "Residual", *leaf)


def _meter(path: Path) -> Iterator[Signal]:
    yield Signal((*path, "Power"), Kind.DOUBLE, "Mean power over the last period", "kW")
    yield Signal((*path, "Energy"), Kind.DOUBLE, "Energy so far, starts included", "kWh")
    meaning = "Power comes from the model, wholly or in part, and not from a meter"
    yield Signal((*path, "PowerEstimated"), Kind.BOOLEAN, meaning, process=False)


def _actuator(path: Path, source: Source) -> Iterator[Signal]:
    levels = source.actuator.levels
    for name, meaning, writer in (
        ("Setpoint", "The level asked for", Writer.SETPOINT),
        ("Actual", "The level in force until the next sample, after interlocks", Writer.NOBODY),
        ("Proposed", "What the controller would command, in any mode", Writer.CONTROLLER),
    ):
        process = writer is not Writer.CONTROLLER
        yield Signal((*path, name), Kind.DOUBLE, meaning, "", writer, None, levels, process)
    yield Signal((*path, "Hold"), Kind.DOUBLE, "Time until it may next start or stop", "s")
    meaning = "Time until max_starts_per_hour allows another start"
    yield Signal((*path, "StartLock"), Kind.DOUBLE, meaning, "s")
    yield Signal((*path, "Starts"), Kind.COUNT, "Starts so far")
    yield from _meter(path)


def _controller(root: Path, supplies: tuple[Supply, ...]) -> Iterator[Signal]:
    def report(path: Path, kind: Kind, meaning: str, unit: str = "") -> Signal:
        return Signal((*root, *path), kind, meaning, unit, Writer.CONTROLLER, process=False)

    yield report(("Heartbeat",), Kind.COUNT, "The Sample that the controller last answered")
    yield report(("Identity",), Kind.TEXT, "The controller that holds the cell, by its own name")
    yield report(("Leaving",), Kind.BOOLEAN, "True gives the cell up, to a standby if one is ready")
    yield report(("Ready",), Kind.BOOLEAN, "False hands the cell to local control; Status says why")
    yield report(("Status",), Kind.TEXT, "'ok', or what troubles the controller")
    yield report(("Encoding",), Kind.TEXT, "The encoding in use")
    yield report(("Solver",), Kind.TEXT, "The solver in use")
    yield report(("Source",), Kind.TEXT, "Where the plan came from: solver, incumbent or fallback")
    yield report(("Optimal",), Kind.BOOLEAN, "The solver in use proved the plan optimal")
    yield report(
        ("SolveTime",), Kind.DOUBLE, "Wall time to decide all the controller's cells", "ms"
    )
    yield report(("Fallbacks",), Kind.COUNT, "Decisions for this cell that were fallbacks")
    for supply in supplies:
        unit = supply.stores[0].unit
        meaning = "Estimated flow that no machine explains; for air, at 7 bar"
        yield report((supply.name, "Leak"), Kind.DOUBLE, meaning, "L/min")
        meaning = "Recent error in predicting the next reading, root mean square"
        yield report((supply.name, "PredictionError"), Kind.DOUBLE, meaning, unit)
        meaning = "Distance that the plan keeps from the lower limit"
        yield report((supply.name, "Margin"), Kind.DOUBLE, meaning, unit)
        for store in supply.stores:
            meaning = "Predicted reading at the end of each planned period"
            yield report(("Plan", supply.name, store.name), Kind.DOUBLES, meaning, store.unit)
        for source in supply.sources:
            meaning = "Planned level for each period, from the next sample on"
            yield report(("Plan", supply.name, source.actuator.name), Kind.DOUBLES, meaning)
