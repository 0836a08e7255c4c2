"""What makes a tag wrong before any PLC is asked. Each fault is a sentence with its remedy."""

from collections.abc import Iterable, Iterator
from itertools import combinations

from opcua_server.plc.addresses import BIT_TABLES, modbus_span, modbus_type, node_identifier
from opcua_server.plc.mapfile import MapFile, Modbus
from opcua_server.plc.roles import Quantity
from opcua_server.plc.tag import REAL_PRECISION, UNITS, Tag
from twin.tomlfile import suggest

_OPCUA_KEYS = {"node", "namespace"}
_MODBUS_KEYS = {"table", "address", "type", "bit"}
_ANALOG_KEYS = {"unit", "raw", "scaled", "valid"}
_KEYS = {
    Quantity.FLAG: set(),
    Quantity.COUNTER: set(),
    Quantity.LEVEL: {"levels", "tolerance"},
    Quantity.PRESSURE: _ANALOG_KEYS | {"absolute"},
    Quantity.HEIGHT: _ANALOG_KEYS | {"empty_m", "full_m"},
    Quantity.POWER: _ANALOG_KEYS,
    Quantity.TIME: _ANALOG_KEYS,
}


def faults_of(tag: Tag, file: MapFile) -> Iterator[str]:
    quantity, given = tag.role.quantity, tag.entry.model_fields_set
    foreign, protocol = (_OPCUA_KEYS, "Modbus") if file.modbus else (_MODBUS_KEYS, "OPC UA")
    for key in sorted(given & foreign):
        yield f"{key} has no meaning over {protocol}. Remove it."
    for key in sorted(given - _OPCUA_KEYS - _MODBUS_KEYS - _KEYS[quantity]):
        yield f"{key} has no meaning for {quantity.value}. Remove it."
    if quantity in UNITS:
        yield from _scaling_faults(tag)
    if quantity is Quantity.LEVEL:
        yield from _level_faults(tag)
    try:
        if file.modbus:
            _require_register(tag, file.modbus)
        else:
            node_identifier(tag.entry.node)
    except ValueError as error:
        yield str(error)


def clashes(tags: Iterable[Tag], file: MapFile) -> Iterator[tuple[str, str]]:
    """Keys that share a variable of the PLC, with the fault. A copied line is the usual cause."""
    users: dict[object, list[Tag]] = {}
    for tag in tags:
        for place in _places(tag, file):
            others = users.setdefault(place, [])
            if other := next((o for o in others if not _may_share(o, tag)), None):
                yield tag.key, f"{tag.place} is also used by {other.key}. Give each its own."
                break
            others.append(tag)


def _places(tag: Tag, file: MapFile) -> list[object]:
    entry = tag.entry
    if file.modbus:
        return [(entry.table, address) for address in modbus_span(entry, file.modbus)]
    assert file.opcua
    return [(entry.namespace or file.opcua.namespace, node_identifier(entry.node))]


def _may_share(one: Tag, other: Tag) -> bool:
    bits = {one.entry.bit, other.entry.bit}
    if None not in bits and len(bits) == 2:
        return True
    return one.role.shared and one.key.rpartition(".")[2] == other.key.rpartition(".")[2]


def _scaling_faults(tag: Tag) -> Iterator[str]:
    entry, units = tag.entry, UNITS[tag.role.quantity]
    if entry.unit is None:
        yield f"unit is missing. Choose from: {', '.join(units)}."
    elif entry.unit not in units:
        yield f"unit is {entry.unit[:20]!r}. {suggest(entry.unit, units)}"
    if (entry.raw is None) != (entry.scaled is None):
        yield "raw and scaled go together, such as raw = [0, 27648], scaled = [0, 10]."
    for key, ends in (("raw", entry.raw), ("scaled", entry.scaled), ("valid", entry.valid)):
        if ends and ends[0] == ends[1]:
            yield f"{key} has two equal ends. Give the two ends of the range."
    if tag.role.quantity is not Quantity.HEIGHT:
        return
    if entry.unit == "percent" and (entry.full_m or 0) <= entry.empty_m:
        yield "percent needs full_m, the height at 100 %, above empty_m, the height at 0 %."
    if entry.unit != "percent" and (entry.full_m or entry.empty_m):
        yield 'full_m and empty_m apply only with unit = "percent". Remove them.'


def _level_faults(tag: Tag) -> Iterator[str]:
    pairs, wanted = tag.entry.levels, tag.role.levels
    if pairs is not None and sorted(level for level, _ in pairs) != sorted(wanted):
        listed = ", ".join(f"{level:g}" for level in wanted)
        yield f"levels should hold one pair [level, PLC value] for each of the levels {listed}."
        return
    for one, other in combinations(tag.levels.values(), 2):
        rounding = 0 if isinstance(one, int) else REAL_PRECISION * abs(one)
        if abs(one - other) <= 2 * max(tag.entry.tolerance, rounding):
            yield (
                f"the PLC values {one:g} and {other:g} cannot be told apart. "
                "Give each level its own value, more than twice the tolerance from the next."
            )
            return


def _require_register(tag: Tag, link: Modbus) -> None:
    entry = tag.entry
    if entry.table is None or entry.address is None:
        raise ValueError('needs table and address, such as table = "holding", address = 10.')
    if entry.table in BIT_TABLES and (entry.type not in (None, "BOOL") or entry.bit is not None):
        raise ValueError(f"the table {entry.table!r} holds single bits. Remove type and bit.")
    if entry.bit is not None and entry.type not in (None, "BOOL"):
        raise ValueError("one bit is a BOOL. Remove type or bit.")
    if entry.table not in BIT_TABLES and entry.type is None and entry.bit is None:
        raise ValueError('type is missing. Give it as the PLC declares it, such as "INT".')
    if tag.role.written and entry.table in ("input", "discrete"):
        raise ValueError(f"is written, but {entry.table!r} is read only. Use holding or coil.")
    if tag.role.written and entry.bit is not None:
        raise ValueError("is written, which would overwrite the other bits. Use a whole register.")
    span = modbus_span(entry, link)
    if span.start < 0 or span.stop > 2**16:
        raise ValueError(
            f"address {entry.address} does not exist with address_base = {link.address_base}. "
            "Give the number within its table: 400011 is holding 11 with address_base = 1."
        )
    tag.require_type(modbus_type(entry))
