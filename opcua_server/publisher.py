"""Puts values into the address space: changes only, stamped, and a whole sample at a time."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime

import structlog
from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from opcua_server.nodes import VARIANT_TYPES, node_id
from twin.handover import SAMPLE_MODULUS, WATCHDOG_PERIODS, Mode
from twin.signals import Sample, Signal, Value, Writer

Listener = Callable[[Sample, datetime], None]
"""Takes the values that have just changed, and their timestamp. It must return at once."""

_GOOD = ua.StatusCode()

log = structlog.get_logger()


class Publisher:
    """`values` holds what clients read, by node id, with None for Bad.

    No method yields to the event loop, because a change only queues its notifications.
    So no read and no notification message mixes two samples.
    """

    def __init__(self, space: AddressSpace, signals: Mapping[str, Signal], namespace: int) -> None:
        self.values: dict[str, Value] = {}
        self.listeners: list[Listener] = []
        self._changed: dict[str, Value] = {}
        self._signals = signals
        self._types = {key: VARIANT_TYPES[signal.kind] for key, signal in signals.items()}
        self._held = {
            key: space[node_id(key, namespace)].attributes[AttributeIds.Value] for key in signals
        }
        self._statuses: dict[str, int] = {}
        self._reports: dict[str, list[str]] = {signal.path[0]: [] for signal in signals.values()}
        for key, signal in signals.items():
            if signal.writer is Writer.CONTROLLER:
                self._reports[signal.path[0]].append(key)
        self._cell_of_counter = {f"{cell}.Sample": cell for cell in self._reports}

    async def reset(self) -> None:
        """Give the settings their defaults, and mark every other signal as not yet known."""
        now = datetime.now(UTC)
        for key, signal in self._signals.items():
            await self._set(key, signal.default, now, StatusCodes.BadWaitingForInitialData)

    async def publish(self, values: Sample) -> None:
        """Publish any signals. A cell's `Sample` goes out after all the others."""
        now = datetime.now(UTC)
        counters = [key for key in values if key in self._cell_of_counter]
        for key in counters:
            self._log_handover(self._cell_of_counter[key], values)
        known = self.values
        for key, value in values.items():
            if (value is None or value != known[key]) and key not in self._cell_of_counter:
                await self._set(key, value, now)
        for key in counters:
            await self._expire_reports(self._cell_of_counter[key], values[key], now)
            await self._set(key, values[key], now)
        changed, self._changed = self._changed, {}
        for listener in self.listeners:
            listener(changed, now)

    def _log_handover(self, cell: str, values: Sample) -> None:
        keys = (f"{cell}.ActiveMode", f"{cell}.Reason")
        active, reason = (values[key] for key in keys)
        if all(values[key] == self.values[key] for key in keys):
            return
        was_driven = self.values[keys[0]] == self.values[f"{cell}.Mode"] != Mode.Local
        shed = was_driven and self.values[keys[0]] is not None and active in (Mode.Local, None)
        (log.warning if shed else log.info)(
            "active mode",
            cell=cell,
            mode=Mode(active).name if isinstance(active, int) else "unknown",
            reason=reason,
            sample=values[f"{cell}.Sample"],
        )

    async def _expire_reports(self, cell: str, sample: Value, now: datetime) -> None:
        """What a controller last said turns Bad at the sample where the watchdog gives it up."""
        heartbeat = self.values[f"{cell}.Controller.Heartbeat"]
        if not isinstance(heartbeat, int):
            return
        if not isinstance(sample, int) or (sample - heartbeat) % SAMPLE_MODULUS > WATCHDOG_PERIODS:
            for key in self._reports[cell]:
                await self._set(key, None, now, StatusCodes.BadNoCommunication)

    async def _set(
        self, key: str, value: Value, now: datetime, if_bad: int = StatusCodes.BadNoData
    ) -> None:
        status = if_bad if value is None else StatusCodes.Good
        if self._statuses.get(key) == status and self.values[key] == value:
            return
        self.values[key], self._statuses[key] = value, status
        self._changed[key] = value
        if value is None:
            variant, code = ua.Variant(), ua.StatusCode(ua.UInt32(status))
        else:
            array = isinstance(value, tuple)
            content = list(value) if isinstance(value, tuple) else value
            variant, code = ua.Variant(content, self._types[key], is_array=array), _GOOD
        # The signal table fixes the type, so asyncua's checks of a write would only cost time.
        held = self._held[key]
        held.value = data = ua.DataValue(variant, code, now, now)  # type: ignore[arg-type]
        for handle, notify in held.datachange_callbacks.items():
            await notify(handle, data)
