"""`export model`: the information model of a plant as NodeSet2 XML."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from linetwin.commands.options import CopiesOption, PlantArgument
from twin.errors import InputError

OutputOption = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE.xml", help="The file to write. Default: stdout."),
]


def export_model(
    plant: PlantArgument = "workshop", output: OutputOption = None, copies: CopiesOption = None
) -> None:
    """Write the plant's types and nodes as NodeSet2 XML. Needs no running server."""
    from opcua_server.nodeset import nodeset_xml
    from twin.plantfile import load_plant

    document = nodeset_xml(load_plant(plant, copies=copies))
    if output is None:
        sys.stdout.buffer.write(document)
        return
    try:
        output.write_bytes(document)
    except OSError as error:
        raise InputError(
            f"--output {output}: cannot be written ({error.strerror}). "
            "Check the folder and the name."
        ) from None
    print(f"Wrote {output}.", file=sys.stderr)
