"""The handshake of the function block in deploy/plc/, as the handover of a simulated cell."""

from collections.abc import Mapping, MutableMapping, Sequence

from opcua_server.backends.plc.handshake import RELEASE, State, check_of, next_sample
from twin.handover import WATCHDOG_PERIODS, Handover, Mode
from twin.supply import Source


class Block(Handover):
    """Reads what a client wrote from `memory`, where a `Setpoint` is the index of a level."""

    def __init__(
        self, cell: str, sources: Sequence[Source], memory: MutableMapping[str, float]
    ) -> None:
        super().__init__(Mode.Local)
        self.sample = 1
        self.state = State.LOCAL
        self.accepted = 0
        self.permit = True
        self._cell, self._sources, self._memory = cell, sources, memory
        self._last_command = self._last_take = 0.0

    def tick(self) -> Mapping[str, float]:
        command, take, check = (
            self._memory[f"{self._cell}.Plc.{name}"] for name in ("Command", "Take", "Check")
        )
        steps = {source: int(self._memory[f"{source.id}.Setpoint"]) for source in self._sources}
        valid = (
            command == self.sample != self._last_command
            and check == check_of(self.sample, steps.values())
            and all(0 <= step < len(source.actuator.levels) for source, step in steps.items())
        )
        taken = take == self.sample != self._last_take
        self._last_command, self._last_take = command, take
        remote, setpoints = self.state is State.REMOTE, {}
        if not self.permit:
            self.state = State.BLOCKED
        elif remote and command == RELEASE:
            self.state = State.RELEASED
        elif valid and (remote or taken):
            self.state, self.accepted, self._silent = State.REMOTE, self.sample, 0
            setpoints = {source.id: source.actuator.levels[step] for source, step in steps.items()}
        elif remote:
            self._silent += 1
            if self._silent >= WATCHDOG_PERIODS:
                self.state = State.WATCHDOG
        elif self.state is State.BLOCKED:
            self.state = State.LOCAL
        self.mode = self.active = Mode.Mpc if self.state is State.REMOTE else Mode.Local
        self.sample = next_sample(self.sample)
        return setpoints
