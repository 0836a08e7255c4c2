"""`plc check`: try a tag map without writing. Also the home of `plc emulate`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from linetwin.commands.emulate import emulate
from linetwin.commands.options import CopiesOption, JsonOption
from twin.errors import InputError, RunError

if TYPE_CHECKING:
    from opcua_server.plc.session import Finding
    from opcua_server.plc.tag import Tag

app = typer.Typer(no_args_is_help=True, help="Try a tag map, or stand in for a PLC.")

MapArgument = Annotated[Path, typer.Argument(metavar="MAP", help="The tag map, a TOML file.")]
PlantOption = Annotated[
    str | None,
    typer.Option(
        "--plant", metavar="PLANT", help="A plant file or built-in name. Default: the map's."
    ),
]


@app.command()
def check(
    path: MapArgument,
    plant: PlantOption = None,
    copies: CopiesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Connect to the PLC, write nothing, and list each tag with its value, type and access.

    Exits with 2 if the map is wrong, and 1 if the PLC is out of reach, stopped, or lacks a value.
    """
    import asyncio

    from linetwin.logs import configure_logs
    from opcua_server.plc.inspection import inspect
    from opcua_server.plc.session import LinkError
    from opcua_server.plc.tagmap import named_plant, printable, read_map
    from twin.plantfile import load_plant

    configure_logs()
    source = plant or named_plant(path)
    if source is None:
        raise InputError(f'{path}: names no plant. Add plant = "FILE" at its top, or give --plant.')
    loaded = load_plant(source, copies=copies)
    tagmap, misspelt = read_map(path, loaded)
    try:
        # The PLC is asked even if some lines are wrong, so that one run shows all the faults.
        findings = asyncio.run(inspect(tagmap, loaded.control.period_s))
    except (LinkError, InputError) as error:
        reason = printable(str(error))
        if misspelt:
            rest = f"The other tags could not be tried: {reason}"
            raise InputError(f"{tagmap.complaint(misspelt)}\n{rest}") from None
        raise (RunError if isinstance(error, LinkError) else InputError)(reason) from None
    faults = dict(misspelt)
    faults |= {key: text for key, f in findings.items() if (text := f.fault or f.doubt)}
    notes = {key: found.note for key, found in findings.items() if found.note}
    rows = [_row(tagmap.tags[key], found) for key, found in findings.items()]
    if as_json:
        print(json.dumps({"ok": not (faults or notes), "tags": rows, "faults": faults | notes}))
    else:
        _print_rows(rows)
    if faults:
        raise InputError(tagmap.complaint(faults | notes))
    if notes:
        raise RunError(tagmap.complaint(notes))
    if not as_json:
        print(f"\nAll {len(rows)} tags fit. Compare the values with the plant's own gauges.")
        if tagmap.file.modbus:
            print("Modbus cannot show what a register is for, or whether it may be written.")


app.command()(emulate)


def _row(tag: "Tag", found: "Finding") -> dict[str, Any]:
    access = {True: "read, write", False: "read", None: "read, write untried"}[found.writable]
    if found.datatype is None or (found.writable is None and not tag.role.written):
        access = "read" if found.datatype else ""
    value, unit = found.value, tag.unit
    if tag.key.endswith(".RunningHours"):  # as its node and the hour meter show it
        value, unit = value and value / 3600, "h"
    return {
        "key": tag.key,
        "place": tag.place,
        "value": value,
        "unit": unit,
        "raw": found.raw if found.raw is not None and math.isfinite(found.raw) else None,
        "type": found.datatype.name if found.datatype else None,
        "access": access,
        "ok": not (found.fault or found.doubt or found.note),
    }


def _print_rows(rows: list[dict[str, Any]]) -> None:
    """Plain columns that never wrap, because a node id has to be copied whole."""
    from opcua_server.plc.tagmap import printable

    lines = [("Tag", "Value", "In the PLC", "Type", "Access", "Place")]
    for row in rows:
        value = f"{_shown(row['value'])} {row['unit']}" if row["ok"] else "BAD"
        cells = (row["key"], value, _shown(row["raw"]), row["type"] or "-", row["access"] or "-")
        lines.append((*cells, printable(row["place"])))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip(), flush=True)


def _shown(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value).lower()
