"""The report of `compare`: the paper's Table I, and its plots."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

from linetwin.reports.figures import Curve, Limit, Plot, Plots, Role
from linetwin.reports.page import Abnormal, Block, Page, Table, Text, Tile, Tiles
from twin.plant import Plant

Row = Mapping[str, Any]

_ROLES: tuple[Role, ...] = ("main", "reference", "other")
_FORMULATIONS = {"plain": "Plain, the paper's", "tight": "Tight, the controller's"}
_SIZES = ("cells", "binaries", "integers", "variables", "constraints")
_METHOD = (
    "Every row solves the same states of a closed loop, with no start point. Plain puts the whole "
    "line in one MILP; tight solves one supply after another. Binaries are the encoding's own, and "
    "integers are all other whole-number variables. Cost is the energy within the horizon, summed "
    "over the states. Unless all states are proven optimal, it is the best found in time, and a "
    "dash means that some state had no plan by then."
)


def comparison_page(plant: Plant, solver: str, limit_s: float, rows: Sequence[Row]) -> Page:
    """`rows` are those of `compare --json`."""
    headings = ("Form", "Encoding", *map(str.title, _SIZES), "Proven", "Median ms", "Max ms")
    table = Table(
        "Size, time and cost", (*headings, "Cost kJ"), list(map(_entries, rows)), _METHOD, words=2
    )
    failures: list[Block] = [
        Abnormal(
            f"No answer for {row['formulation']}, {row['encoding']}, cells: {row['cells']}. "
            + row["failure"].strip()
        )
        for row in rows
        if row["failure"]
    ]
    subtitle = (
        f"Copies of the first cell, solved by {solver} on one core. States in each row: "
        f"{rows[0]['states']}. Time limit: {limit_s:g} s a state."
    )
    sections: dict[str, list[Block]] = {
        "Summary": [Tiles([_tile(rows, form) for form in _FORMULATIONS]), *failures],
        "Table I": [table, _plots(plant, limit_s, rows)],
    }
    return Page(f"{plant.name}: encodings compared", subtitle, sections)


def _proven(row: Row) -> bool:
    return bool(row["proven_optimal"] == row["states"])


def _tile(rows: Sequence[Row], form: str) -> Tile:
    own = [row for row in rows if row["formulation"] == form]
    proven, states = (sum(row[key] for row in own) for key in ("proven_optimal", "states"))
    slowest_ms = max(row["solve_ms"]["max"] for row in own)
    value = f"{proven} of {states} proven optimal"
    detail = f"the slowest solve took {slowest_ms:,.1f} ms"
    return Tile(_FORMULATIONS[form], value if proven == states else Abnormal(value), detail)


def _entries(row: Row) -> list[Text]:
    proven = f"{row['proven_optimal']}/{row['states']}"
    return [
        row["formulation"],
        row["encoding"],
        *(f"{row[key]:,}" for key in _SIZES),
        proven if _proven(row) else Abnormal(proven),
        *(f"{row['solve_ms'][key]:,.1f}" for key in ("median", "max")),
        "-" if row["objective"] is None else f"{row['objective']:,.2f}",
    ]


def _plots(plant: Plant, limit_s: float, rows: Sequence[Row]) -> Plots:
    present = dict.fromkeys(row["encoding"] for row in rows)
    encodings = sorted(present, key=lambda encoding: encoding != plant.control.encoding)

    def curves(form: str, value: Callable[[Row], float | None], *, solved: bool) -> list[Curve]:
        made = []
        for encoding, role in zip(encodings, cycle(_ROLES)):
            own = [r for r in rows if (r["formulation"], r["encoding"]) == (form, encoding)]
            hollow = [solved and not _proven(row) for row in own]
            made.append(
                Curve(encoding, [r["cells"] for r in own], [*map(value, own)], role, hollow)
            )
        return made

    panels = []
    for form in _FORMULATIONS:
        times = curves(form, lambda row: row["solve_ms"]["median"], solved=True)
        limits = [Limit("limit", 1000 * limit_s)]
        panels.append(Plot(f"Median solve time, {form}", "ms", times, limits, log=True))
    for form in _FORMULATIONS:
        costs = curves(form, lambda row: row["objective"], solved=True)
        panels.append(Plot(f"Cost, {form}", "kJ", costs))
    binaries = curves("plain", lambda row: row["binaries"], solved=False)
    constraints = curves("tight", lambda row: row["constraints"], solved=False)
    panels += [
        Plot("Binaries", "variables", binaries),
        Plot("Constraints, tight", "rows", constraints),
    ]
    caption = (
        "A hollow mark is a row with a state that was not proven optimal in time. Times are on a "
        "logarithmic scale. Curves that agree hide one another."
    )
    return Plots("Growth with the line", "Cells", panels, caption)
