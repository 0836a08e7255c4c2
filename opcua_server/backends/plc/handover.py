"""Who drives one cell of a PLC, and what to write to it. Every shed puts `mode` back to Local."""

from collections.abc import Mapping, Sequence

from opcua_server.backends.plc.handshake import RELEASE, State, check_of
from twin.handover import WATCHDOG_PERIODS, Command, Mode
from twin.supply import Source

Levels = Mapping[str, float]
"""A level for each actuator, by its id."""

_LEFT_REMOTE = {
    State.WATCHDOG: f"watchdog: the PLC had no valid command for {WATCHDOG_PERIODS} periods",
    State.RELEASED: "the PLC was told to take control back",
}


class PlcHandover:
    """`outbox` holds the tags to write next, in order. Only `select` leads out of Local."""

    def __init__(self, cell: str, sources: Sequence[Source]) -> None:
        self.mode = Mode.Local
        self.active: Mode | None = None
        self.outbox: dict[str, float] = {}
        self.manual: dict[str, float] = {}
        self.obstacle: str | None = "waiting for the PLC"  # to leaving Local
        self._cell, self._sources = cell, sources
        self._asked: dict[str, float] = {}  # by an operator, since Manual was selected
        self._why_local = "Local is selected"
        self._delay: str | None = None
        self._count = 0
        self._sent: tuple[Mode, Levels] | None = None  # in answer to `_count`
        self._driver = Mode.Mpc  # whose command the PLC last accepted
        self._engaged = False  # the PLC may be following us
        self._holding = False  # it has done so since the operator asked
        self._ignored = 0

    @property
    def reason(self) -> str:
        if self.obstacle:
            return self.obstacle
        if self.active is not Mode.Local and not self._engaged:
            return "the PLC follows another client"
        if self.mode is Mode.Local:
            return self._why_local
        if self._holding:
            return f"{self._driver.name} is selected"
        waited_for = "controller" if self.mode is Mode.Mpc and not self._ignored else "PLC"
        return self._delay or f"waiting for the {waited_for}"

    @property
    def deferred(self) -> bool:
        """Whether taking control has to wait, for a time that nobody can foresee."""
        foreign = self.active is not Mode.Local and not self._engaged
        return not self._holding and bool(self._delay or foreign)

    def select(self, mode: Mode, in_force: Levels) -> None:
        """An operator's choice. Manual starts from the levels in force, with no bump."""
        if mode is Mode.Local:
            self._go_local("Local is selected")
            return
        if mode is Mode.Manual and self.mode is not Mode.Manual:
            self.manual, self._asked = dict(in_force), {}
        self.mode = mode
        self.repeat_manual(in_force)

    def ask(self, actuator_id: str, level: float) -> None:
        self.manual[actuator_id] = self._asked[actuator_id] = level
        self._send(dict(self.manual))

    def repeat_manual(self, in_force: Levels) -> None:
        """An operator's levels are sent each period, so that the watchdog guards them too."""
        if self.mode is not Mode.Manual:
            return
        if self.deferred:
            self._asked = {}
        if not self._holding:  # the switches still drive, and may have acted
            self.manual = {**in_force, **self._asked}
        self._send(dict(self.manual))

    def offer(self, command: Command) -> None:
        """Take the controller's answer to the present sample."""
        if self.mode is not Mode.Mpc:
            return
        if command.hand_back is not None:
            self.shed(f"the controller handed back: {command.hand_back}")
        elif command.setpoints:
            self._send(command.setpoints)

    def shed(self, why: str) -> None:
        if self.mode is not Mode.Local:
            self._go_local(f"{why}; select {self.mode.name} again to resume")

    def lose_sight(self, why: str) -> None:
        self.shed(why)
        self.active, self.obstacle = None, why

    def tick(
        self, count: int, state: float, accepted: float, obstacle: str | None, delay: str | None
    ) -> Levels | None:
        """Take the PLC's next sample. Returns the levels of the command that it has just accepted.

        An `obstacle` sheds and forbids control. A `delay` only puts off taking it.
        """
        sent, self._sent = self._sent, None
        remote = state == State.REMOTE
        applied = None
        if sent and remote and accepted == self._count:
            self._driver, applied = sent
        self._count, self.outbox = count, {}
        self.active = self._driver if remote else Mode.Local
        if state == State.BLOCKED:
            obstacle = obstacle or "the PLC withholds its permit: see its selector and its faults"
        self.obstacle, self._delay = obstacle, delay
        if obstacle:
            self.shed(obstacle)
        elif self._holding and not remote:
            why = next((text for key, text in _LEFT_REMOTE.items() if key == state), None)
            self.shed(why or "the PLC went back to local control")
        elif sent and not remote and self.mode is not Mode.Local:
            self._ignored += 1
            if self._ignored >= WATCHDOG_PERIODS:
                self.shed("the PLC accepts no command: it is late, or the map's levels are wrong")
        self._engaged &= remote
        self._holding = self._engaged and self.mode is not Mode.Local
        if self.mode is Mode.Local:
            self._release()
        return applied

    def _send(self, levels: Levels) -> None:
        if self.deferred:
            return
        indices = [source.actuator.levels.index(levels[source.id]) for source in self._sources]
        self.outbox = {f"{source.id}.Setpoint": levels[source.id] for source in self._sources}
        self.outbox[f"{self._cell}.Plc.Check"] = check_of(self._count, indices)
        if not self._holding:
            self.outbox[f"{self._cell}.Plc.Take"] = self._count
        self.outbox[f"{self._cell}.Plc.Command"] = self._count
        self._sent, self._engaged = (self.mode, levels), True

    def _go_local(self, why: str) -> None:
        self.mode, self._why_local = Mode.Local, why
        self._holding, self._ignored = False, 0
        self._release()

    def _release(self) -> None:
        """A server that never commanded writes nothing, so that one in shadow cannot disturb."""
        self.outbox = {f"{self._cell}.Plc.Command": RELEASE} if self._engaged else {}
