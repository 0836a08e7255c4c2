"""One cell of a PLC: from readings of its tags to one sample for each of the PLC's periods."""

from opcua_server.backends.plc.feedback import Feedback, Readings
from opcua_server.backends.plc.handover import Levels, PlcHandover
from opcua_server.backends.plc.heartbeat import PATIENCE_PERIODS, Heartbeat
from opcua_server.plc.driver import Link, LinkState, Snapshot
from twin.handover import SAMPLE_MODULUS, WATCHDOG_PERIODS, Mode
from twin.plant import Cell, Control
from twin.shadow import Shadow
from twin.signals import Value, Writer, cell_signals
from twin.supply import supplies_of


class PlcCell:
    """While the PLC is out of sight, samples go on by our own clock, with every reading Bad."""

    def __init__(self, cell: Cell, control: Control, now: float) -> None:
        supplies = supplies_of(cell, control)
        self.name = cell.name
        self.sample = 0
        self.period_s = control.period_s  # in real time
        self.feedback = {s.id: Feedback(s, own, control) for own in supplies for s in own.sources}
        self.power_limit_kw = cell.power_limit_kw or 0.0
        self.handover = PlcHandover(
            cell.name, [feedback.source for feedback in self.feedback.values()]
        )
        self._period_known = False
        self._control = control
        self._heartbeat = Heartbeat()
        self._shadow = Shadow(cell, control)
        signals = [s for s in cell_signals(cell, control) if s.writer is not Writer.CONTROLLER]
        self._blank: dict[str, Value] = {s.id: None for s in signals if s.default is None}
        self._values = self._blank
        self._stores = [store.id for supply in supplies for store in supply.stores]
        self._vital = self._stores + [f"{f.source.id}.Actual" for f in self.feedback.values()]
        self._vital += [f"{cell.name}.Plc.{name}" for name in ("State", "Accepted", "PeriodMs")]
        sensed = ("Power", "Running", "CyclePosition")
        self._measured = self._stores + [s.id for s in signals if s.path[-1] in sensed]
        self._next_blank = now + PATIENCE_PERIODS * self.period_s

    @property
    def due(self) -> float:
        """When to call `observe` at the latest."""
        heartbeat = self._heartbeat
        return heartbeat.deadline(self.period_s) if heartbeat.alive else self._next_blank

    @property
    def power_kw(self) -> Value:
        return self._values[f"{self.name}.Power"]

    @property
    def in_force(self) -> Levels:
        return {f.source.id: f.level for f in self.feedback.values() if f.level is not None}

    def observe(self, snapshot: Snapshot, link: Link, now: float) -> bool:
        """Whether there is a new sample."""
        readings, heartbeat = snapshot.values, self._heartbeat
        if period_ms := self._tag(readings, "WallPeriodMs") or self._tag(readings, "PeriodMs"):
            self.period_s, self._period_known = period_ms / 1000, True
        was_alive = heartbeat.alive
        steps = heartbeat.see(self._tag(readings, "Sample"), snapshot.read_at, now, self.period_s)
        if steps:
            self._take(readings, steps)
        elif not heartbeat.alive and (was_alive or now >= self._next_blank):
            why = "no heartbeat from the PLC"
            if link.state is not LinkState.UP:
                why = f"no link to the PLC: {' '.join(link.reason.split())}"
            self.go_blind(why, snapshot, now)
        else:
            return False
        return True

    def go_blind(self, why: str, snapshot: Snapshot, now: float) -> None:
        self.handover.lose_sight(why)
        for feedback in self.feedback.values():
            feedback.forget()
        unknown = {key: None for key in self._measured if key in snapshot.values}
        self._values = self._blank | self._shadow.step(unknown)
        self.sample = (self.sample + 1) % SAMPLE_MODULUS
        self._next_blank = now + self.period_s

    def read(self) -> dict[str, Value]:
        name, handover = self.name, self.handover
        values = dict(self._values)
        if handover.mode is Mode.Manual:
            values |= {f"{key}.Setpoint": level for key, level in handover.manual.items()}
        values |= {f"{key}.Available": known.available for key, known in self.feedback.items()}
        return values | {
            f"{name}.PowerLimit": self.power_limit_kw,
            f"{name}.Mode": int(handover.mode),
            f"{name}.ActiveMode": None if handover.active is None else int(handover.active),
            f"{name}.Reason": handover.reason,
            f"{name}.Period": self.period_s if self._period_known else None,
            f"{name}.Sample": self.sample,
        }

    def _take(self, readings: Readings, steps: int) -> None:
        if steps > WATCHDOG_PERIODS:
            self.handover.shed("the PLC's Sample jumped, as after a restart")
            for feedback in self.feedback.values():
                feedback.forget()
        if steps > 1:
            self._shadow.step({})
        self.sample = (self.sample + min(steps, WATCHDOG_PERIODS + 1)) % SAMPLE_MODULUS
        values: dict[str, Value] = {key: readings[key] for key in self._measured if key in readings}
        for feedback in self.feedback.values():
            values |= feedback.update(readings, steps)
        values |= self._shadow.step(values)
        state, accepted = self._tag(readings, "State"), self._tag(readings, "Accepted")
        applied = self.handover.tick(
            self._heartbeat.count,
            state or 0,
            accepted or 0,
            self._obstacle(readings),
            self._delay(),
        )
        if state is None:
            self.handover.active = None
        self._read_back(applied if steps == 1 else None, readings, values)
        self.handover.repeat_manual(self.in_force)
        self._values = self._blank | values

    def _read_back(
        self, applied: Levels | None, readings: Readings, values: dict[str, Value]
    ) -> None:
        for feedback in self.feedback.values():
            key = feedback.source.id
            values[f"{key}.Setpoint"] = applied[key] if applied else feedback.level
            if self.handover.mode is Mode.Local:
                feedback.disobeyed = 0
            elif applied:
                feedback.compare(applied[key], readings, values)
                if feedback.disobeyed >= WATCHDOG_PERIODS:
                    self.handover.shed(
                        f"the PLC does not follow: {key} was asked for {applied[key]:g}, but "
                        f"Setpoint reads {readings[f'{key}.Setpoint']} and Actual {feedback.level}"
                    )

    def _obstacle(self, readings: Readings) -> str | None:
        if bad := [key for key in self._vital if readings[key] is None]:
            return f"the PLC has no Good value for {', '.join(bad)}"
        theirs, ours = self._tag(readings, "PeriodMs"), round(1000 * self._control.period_s)
        if theirs != ours:
            return f"the PLC's PeriodMs is {theirs}, but should be {ours}, the plant's period_s"
        return None

    def _delay(self) -> str | None:
        """A controller that believed a guessed lock would leave a free actuator as it is."""
        doubted = [feedback.source.id for feedback in self.feedback.values() if feedback.doubt]
        return f"waiting for the dwell times of {doubted[0]} to be known" if doubted else None

    def _tag(self, readings: Readings, name: str) -> float | None:
        return readings.get(f"{self.name}.Plc.{name}")
