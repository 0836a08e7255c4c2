"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from twin.options import Encoding, Solver

PlantArgument = Annotated[
    str,
    Argument(metavar="PLANT", help="A plant file, or workshop, paper or compressor-room."),
]
EncodingOption = Annotated[
    Encoding | None,
    Option(case_sensitive=False, help="How levels are encoded. Default: the plant file's."),
]
SolverOption = Annotated[
    Solver | None,
    Option(case_sensitive=False, help="What solves the plan. Default: the plant file's."),
]
CopiesOption = Annotated[
    int | None,
    Option(metavar="N", help="Use the first cell N times, as Cell1 to CellN."),
]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
DataDirOption = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="Holds history, users and certificates. Default: the user's data folder.",
    ),
]
PasswordFileOption = Annotated[
    Path | None,
    Option(metavar="FILE", help="Holds the password; - is stdin. Default: LINETWIN_PASSWORD."),
]
AdvertiseOption = Annotated[
    str | None,
    Option(metavar="URL", help="The address that clients use, behind NAT or in a container."),
]
