"""The write request that carries the decisions, and what its status codes mean."""

from collections.abc import Mapping

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from controller.controller import Decision
from controller.live.match import mismatch
from twin.handover import Command
from twin.signals import Kind, Sample, Signal, Value

_VARIANT_TYPES = {
    Kind.DOUBLE: ua.VariantType.Double,
    Kind.DOUBLES: ua.VariantType.Double,
    Kind.BOOLEAN: ua.VariantType.Boolean,
    Kind.MODE: ua.VariantType.Int32,
    Kind.COUNT: ua.VariantType.UInt32,
    Kind.TEXT: ua.VariantType.String,
}
# An operator may change the mode while we solve, and an abandoned item is not the one at fault.
# A standby's answers are refused until it is needed.
_BLAMELESS = (StatusCodes.BadInvalidState, StatusCodes.BadOperationAbandoned, StatusCodes.BadLocked)


class Requests:
    """For one session. A report that the server holds from the sample before is left out."""

    def __init__(self, identity: str, signals: Mapping[str, Signal]) -> None:
        self._identity, self._signals = identity, signals
        self._held: dict[str, tuple[int, Sample]] = {}  # by cell: a sample's number and reports

    def request_for(self, decisions: Mapping[str, Decision]) -> dict[str, ua.DataValue]:
        """Setpoints, reports and heartbeat of every cell, by node id."""
        values: dict[str, Value] = {}
        for cell, decision in decisions.items():
            command, report = decision.command, decision.report
            number, held = self._held.pop(cell, (None, {}))
            if number == command.sample - 1:
                report = {key: value for key, value in report.items() if value != held[key]}
            values |= {f"{key}.Setpoint": level for key, level in command.setpoints.items()}
            values |= report
            values |= _handshake(cell, command, self._identity, leaving=False)
        return {key: _data(value, self._signals[key].kind) for key, value in values.items()}

    def note(self, decisions: Mapping[str, Decision], results: Mapping[str, ua.StatusCode]) -> None:
        for cell, decision in decisions.items():
            taken = results[f"{cell}.Controller.Heartbeat"].is_good()
            # A hand-back replaces the Status in the report.
            if taken and decision.command.hand_back is None:
                self._held[cell] = (decision.command.sample, decision.report)


def farewell_for(
    answered: Mapping[str, int], reason: str, identity: str, signals: Mapping[str, Signal]
) -> dict[str, ua.DataValue]:
    """Gives up every cell in `answered`, which holds the last sample answered for each."""
    values: dict[str, Value] = {}
    for cell, sample in answered.items():
        values |= _handshake(cell, Command(sample, {}, reason), identity, leaving=True)
    return {key: _data(value, signals[key].kind) for key, value in values.items()}


def _handshake(cell: str, command: Command, identity: str, *, leaving: bool) -> dict[str, Value]:
    values: dict[str, Value] = {"Identity": identity, "Leaving": leaving}
    values |= {"Ready": command.hand_back is None, "Heartbeat": command.sample}
    if command.hand_back is not None:
        values["Status"] = command.hand_back
    return {f"{cell}.Controller.{name}": value for name, value in values.items()}


def _data(value: Value, kind: Kind) -> ua.DataValue:
    if value is None:
        return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(StatusCodes.BadNoData)))
    content = list(value) if isinstance(value, tuple) else value
    return ua.DataValue(ua.Variant(content, _VARIANT_TYPES[kind]))


def trouble_in(results: Mapping[str, ua.StatusCode]) -> str | None:
    """What went wrong with a request, if anything. Raises InputError if it always will."""
    for key, status in results.items():
        if status.value == StatusCodes.BadArgumentsMissing:
            raise mismatch([f"the cell of {key} has more actuators there"])
        if status.value == StatusCodes.BadSequenceNumberInvalid:
            return "an answer came after the next sample and was dropped"
        if not status.is_good() and status.value not in _BLAMELESS:
            return f"{key} was refused with {status.name}"
    return None
