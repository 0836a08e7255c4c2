"""A study's result in words, the same on the terminal and in a report."""

from collections.abc import Iterator

from controller.studies.simulation.result import Result

CORRECTED_KW = (
    "Corrected kW: as if the run had ended with the stock that it began with. A litre is priced "
    "at the power that running flat out adds, over the flow that it gives."
)


def title_of(result: Result) -> str:
    return f"{result.plant}: {setting_of(result)}"


def setting_of(result: Result) -> str:
    driver = f"MPC ({result.solver}, {result.encoding})" if result.solver else "local switches"
    title = f"{time_text(result.duration_s)} under the {driver}"
    title += f", physics of {result.actual}" if result.actual else ""
    return title + (f", scenario {result.scenario}" if result.scenario else "")


def time_text(seconds: float) -> str:
    minutes, rest = divmod(seconds, 60)
    parts = zip((*divmod(minutes, 60), rest), ("h", "min", "s"), strict=True)
    return " ".join(f"{amount:g} {unit}" for amount, unit in parts if amount) or "0 s"


def notes_on(result: Result, least_local_s: float = 0.0) -> Iterator[str]:
    """The longest first. A cell's local control is left out unless it exceeds `least_local_s`."""
    if result.events_not_reached:
        yield (
            f"The run ended before {result.events_not_reached} of the scenario's events. "
            "Lengthen --duration to reach them."
        )
    if result.controller != "mpc":
        return
    notes: list[tuple[float, str]] = []
    for name, cell in result.cells.items():
        for reason, seconds in cell.local_reasons_s.items():
            if cell.local_s > least_local_s:
                text = f"{name} was in local control for {time_text(seconds)}: {reason}"
                notes.append((seconds, text))
        for status, seconds in cell.troubles_s.items():
            if not any(reason.endswith(status) for reason in cell.local_reasons_s):
                notes.append((seconds, f"{name} reported for {time_text(seconds)}: {status}"))
    yield from (text for _, text in sorted(notes, key=lambda note: -note[0]))
