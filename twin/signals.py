"""The one table of signals behind the address space, the traces and the node reference."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum

from twin.errors import InputError
from twin.handover import Mode
from twin.options import Encoding, Solver
from twin.plant import Cell, Control, Plant
from twin.rating import actuator_peak_kw, machine_peak_kw, peak_kw
from twin.supply import Source, Store, Supply, supplies_of

NAMESPACE = "urn:linetwin"
PLANT = "Plant"  # the object that holds what belongs to no one cell
PLANT_LIMIT, PLANT_POWER = f"{PLANT}.PowerLimit", f"{PLANT}.Power"

Value = bool | int | float | str | tuple[float, ...] | None
"""A signal's value. None stands for Bad quality."""
Sample = Mapping[str, Value]
"""The values of one instant, by node id."""
Path = tuple[str, ...]
Range = tuple[float, float]

# What an operator may request, by its number on the wire. None leaves it to the controller.
ENCODING_CHOICES = (None, Encoding.ROUNDING, Encoding.BINARY, Encoding.POLYHEDRAL)
SOLVER_CHOICES = (None, Solver.CBC, Solver.BONMIN, Solver.HIGHS, Solver.DP)
_HIGHEST_LIMIT = 10  # times the rated power; more is likely to be watts
_VESSELS = {"Pressure": "Receiver", "CleanLevel": "CleanTank", "DirtyLevel": "DirtyTank"}


class Kind(Enum):
    DOUBLE = "Double"
    DOUBLES = "Double[]"
    BOOLEAN = "Boolean"
    MODE = "Mode"
    ENCODING = "EncodingChoice"
    SOLVER = "SolverChoice"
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
    limits: Range | None = None  # from the plant file
    choices: tuple[float, ...] = ()  # the only values it may take, if any
    process: bool = True  # a column of the trace
    span: Range | None = None  # its usual range, where the plant file sets no limits
    vessel: str = ""  # the receiver or tank that it measures, an object beside it
    litres_per_unit: float = 0.0  # in that vessel
    twin_only: bool = False  # a PLC takes no write of it
    default: int | None = None  # of a setting that the server keeps, and that is in no sample

    @property
    def id(self) -> str:
        return ".".join(self.path)


def signal_table(plant: Plant, *, plc: bool = False) -> dict[str, Signal]:
    """Every signal by node id. Raises InputError if names would give two nodes one id.

    With `plc`, what only the twin lets an operator write is read only.
    """
    signals = [signal for cell in plant.cells for signal in cell_signals(cell, plant.control)]
    if any(cell.name == PLANT for cell in plant.cells):
        raise InputError(f"name: {PLANT!r} is the node of the whole plant. Rename the cell.")
    top_kw = sum(peak_kw(cell, plant.control) for cell in plant.cells)
    meaning = "Mean power of all cells over the last period"
    signals.append(Signal((PLANT, "Power"), Kind.DOUBLE, meaning, "kW", span=(0, top_kw)))
    signals.append(_power_limit((PLANT,), top_kw, plant.power_limit_kw))
    if plc:
        signals = [replace(s, writer=Writer.NOBODY) if s.twin_only else s for s in signals]
    folders = {s.path[:depth] for s in signals for depth in range(1, len(s.path))}
    taken: set[str] = set()
    vessels = [(*s.path[:-1], s.vessel) for s in signals if s.vessel]
    for path in (*sorted(folders), *vessels, *(signal.path for signal in signals)):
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
            yield Signal(
                path,
                Kind.DOUBLE,
                meaning,
                store.unit,
                limits=(store.low, store.high),
                vessel=_VESSELS[store.name],
                litres_per_unit=store.litres_per_unit,
            )
        yield Signal(
            (*root, supply.name, "AddedLeak"),
            Kind.DOUBLE,
            "A leak on top of the plant file's; for air, at 7 bar. Twin only",
            "L/min",
            Writer.OPERATOR,
            process=False,
            span=(0, supply.capacity_l_min),
            twin_only=True,
        )
        for source in supply.sources:
            path = (*root, supply.name, source.actuator.name)
            yield from _actuator(path, source, control.period_s)
            yield from _meter(path, actuator_peak_kw(supply, source))
    for machine in cell.machines:
        path = (*root, "Machines", machine.name)
        meaning = "In its cycle; writable on the twin only"
        yield Signal((*path, "Running"), Kind.BOOLEAN, meaning, "", Writer.OPERATOR, twin_only=True)
        meaning = "Time into its cycle; Bad where the plant has no such signal"
        yield Signal(
            (*path, "CyclePosition"), Kind.DOUBLE, meaning, "s", limits=(0, machine.cycle_s)
        )
        yield from _meter(path, machine_peak_kw(machine))
    yield from _meter(root, top_kw := peak_kw(cell, control))
    yield _power_limit(root, top_kw, cell.power_limit_kw)
    modes = tuple(map(int, Mode))
    meaning = "Who should drive: 0 Local, 1 Manual, 2 Mpc"
    yield Signal((*root, "Mode"), Kind.MODE, meaning, writer=Writer.OPERATOR, choices=modes)
    yield Signal((*root, "ActiveMode"), Kind.MODE, "Who drives now", choices=modes)
    yield Signal((*root, "Reason"), Kind.TEXT, "Why ActiveMode is what it is", process=False)
    meaning = "Wall-clock time from one sample to the next"
    yield Signal((*root, "Period"), Kind.DOUBLE, meaning, "s", process=False)
    yield Signal((*root, "Sample"), Kind.COUNT, "Counts periods; published after the other values")
    yield from _requests((*root, "Controller"))
    yield from _controller((*root, "Controller"), supplies)
    for supply in supplies:
        for store in supply.stores:
            predicted, residual = _model_paths(cell.name, supply, store)
            meaning = "The model's value for this reading, from the sample before; PLC only"
            span = (store.low, store.high)
            yield Signal(predicted, Kind.DOUBLE, meaning, store.unit, process=False, span=span)
            meaning = "The reading less the model's value; PLC only"
            span = (store.low - store.high, store.high - store.low)
            yield Signal(residual, Kind.DOUBLE, meaning, store.unit, process=False, span=span)


def model_ids(supply: Supply, store: Store) -> tuple[str, str]:
    """The node ids of a store's prediction and of its residual."""
    predicted, residual = _model_paths(supply.id.removesuffix(f".{supply.name}"), supply, store)
    return ".".join(predicted), ".".join(residual)


def _model_paths(cell: str, supply: Supply, store: Store) -> tuple[Path, Path]:
    root, leaf = (cell, "Model"), (supply.name, store.name)
    return (*root, "Predicted", *leaf), (*root, "Residual", *leaf)


def _meter(path: Path, top_kw: float) -> Iterator[Signal]:
    meaning = "Mean power over the last period"
    yield Signal((*path, "Power"), Kind.DOUBLE, meaning, "kW", span=(0, top_kw))
    yield Signal((*path, "Energy"), Kind.DOUBLE, "Energy so far, starts included", "kWh")
    meaning = "Power comes from the model, wholly or in part, and not from a meter"
    yield Signal((*path, "PowerEstimated"), Kind.BOOLEAN, meaning, process=False)


def _power_limit(path: Path, top_kw: float, filed_kw: float | None) -> Signal:
    meaning = "The mean power of each period is kept under this; 0 for no limit"
    span = (0, max(_HIGHEST_LIMIT * top_kw, filed_kw or 1.0))
    return Signal((*path, "PowerLimit"), Kind.DOUBLE, meaning, "kW", Writer.OPERATOR, span=span)


def _actuator(path: Path, source: Source, period_s: float) -> Iterator[Signal]:
    levels, dwell = source.actuator.levels, source.dwell
    span = (min(levels), max(levels))
    for name, meaning, writer in (
        ("Setpoint", "The level asked for", Writer.SETPOINT),
        ("Actual", "The level in force until the next sample, after interlocks", Writer.NOBODY),
        ("Proposed", "What the controller would command, in any mode", Writer.CONTROLLER),
    ):
        process = writer is not Writer.CONTROLLER
        yield Signal((*path, name), Kind.DOUBLE, meaning, "", writer, None, levels, process, span)
    meaning = "Time until it may next start or stop"
    span = (0, max(dwell.on, dwell.off, dwell.between_starts) * period_s)
    yield Signal((*path, "Hold"), Kind.DOUBLE, meaning, "s", span=span)
    meaning = "Time until max_starts_per_hour allows another start"
    yield Signal((*path, "StartLock"), Kind.DOUBLE, meaning, "s", span=span)
    yield Signal((*path, "Starts"), Kind.COUNT, "Starts so far")
    yield Signal((*path, "RunningHours"), Kind.DOUBLE, "Time above its first level so far", "h")
    meaning = "False takes it out of service, and the others take over"
    yield Signal((*path, "Available"), Kind.BOOLEAN, meaning, writer=Writer.OPERATOR)


def _requests(root: Path) -> Iterator[Signal]:
    for name, kind, options in (
        ("Encoding", Kind.ENCODING, ENCODING_CHOICES),
        ("Solver", Kind.SOLVER, SOLVER_CHOICES),
    ):
        names = ", ".join(f"{n} {name}" for n, name in enumerate(choice_names(options)))
        yield Signal(
            (*root, f"Requested{name}"),
            kind,
            f"The {name.lower()} to use: {names}",
            writer=Writer.OPERATOR,
            choices=tuple(range(len(options))),
            process=False,
            default=0,
        )


def choice_names(options: tuple[str | None, ...]) -> list[str]:
    return [(option or "default").capitalize() for option in options]


def _controller(root: Path, supplies: tuple[Supply, ...]) -> Iterator[Signal]:
    def report(
        path: Path, kind: Kind, meaning: str, unit: str = "", span: Range | None = None
    ) -> Signal:
        path = (*root, *path)
        return Signal(path, kind, meaning, unit, Writer.CONTROLLER, process=False, span=span)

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
        feed = supply.stores[0]
        unit, band = feed.unit, (0, feed.high - feed.low)
        meaning = "Estimated flow that no machine explains; for air, at 7 bar"
        yield report(
            (supply.name, "Leak"), Kind.DOUBLE, meaning, "L/min", (0, supply.capacity_l_min)
        )
        meaning = "Recent error in predicting the next reading, root mean square"
        yield report((supply.name, "PredictionError"), Kind.DOUBLE, meaning, unit, band)
        meaning = "Distance that the plan keeps from the lower limit"
        yield report((supply.name, "Margin"), Kind.DOUBLE, meaning, unit, band)
        for store in supply.stores:
            meaning = "Predicted reading at the end of each planned period"
            path = ("Plan", supply.name, store.name)
            yield report(path, Kind.DOUBLES, meaning, store.unit, (store.low, store.high))
        for source in supply.sources:
            meaning = "Planned level for each period, from the next sample on"
            yield report(("Plan", supply.name, source.actuator.name), Kind.DOUBLES, meaning)
