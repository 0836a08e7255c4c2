"""What each alarm looks for in a sample."""

from collections import deque

from opcua_server.alarms.rule import Check, Finding, Quiet
from twin.handover import Mode
from twin.signals import Sample
from twin.supply import Store, Supply

LIMIT_DEADBAND = 0.01  # of the band between the limits
LEAK_SHARE_OF_CAPACITY, LEAK_SHARE_OF_MODEL = 0.05, 0.25
FALLBACKS, FALLBACK_WINDOW = 5, 60  # so many, within so many periods


def beyond_limit(store: Store, *, high: bool) -> Check:
    limit, sign, side = (store.high, 1, "above") if high else (store.low, -1, "below")
    deadband = LIMIT_DEADBAND * (store.high - store.low)

    def check(values: Sample, active: bool) -> Finding:
        reading = values[store.id]
        if not isinstance(reading, int | float):
            return Quiet.UNKNOWN
        if sign * (reading - limit) <= (-deadband if active else 0):
            return Quiet.NORMAL
        return f"{store.id} is {side} its limit of {limit:g} {store.unit}"

    return check


def above_power_limit(owner: str) -> Check:
    power_id, limit_id = f"{owner}.Power", f"{owner}.PowerLimit"

    def check(values: Sample, _active: bool) -> Finding:
        power_kw, limit_kw = values[power_id], values[limit_id]
        if limit_kw == 0:
            return Quiet.NORMAL
        if not (isinstance(power_kw, int | float) and isinstance(limit_kw, int | float)):
            return Quiet.UNKNOWN
        if power_kw <= limit_kw:
            return Quiet.NORMAL
        return f"{owner} drew {power_kw:.4g} kW, above its limit of {limit_kw:g} kW"

    return check


def leaking(cell: str, supply: Supply) -> Check:
    key, model = f"{cell}.Controller.{supply.name}.Leak", supply.stores[0].leak_l_min
    excess = max(LEAK_SHARE_OF_CAPACITY * supply.capacity_l_min, LEAK_SHARE_OF_MODEL * model)

    def check(values: Sample, active: bool) -> Finding:
        estimate = values[key]
        if not isinstance(estimate, int | float):
            return Quiet.UNKNOWN
        if estimate - model <= (excess / 2 if active else excess):
            return Quiet.NORMAL
        return f"{supply.id} leaks about {estimate:.0f} L/min; the plant file allows for {model:g}"

    return check


def overloaded(cell: str, supply: Supply) -> Check:
    key, words = f"{cell}.Controller.Status", f"{supply.id} is overloaded"

    def check(values: Sample, _active: bool) -> Finding:
        status = values[key]
        if not isinstance(status, str):
            return Quiet.UNKNOWN
        return f"{words}: demand exceeds what it can deliver" if words in status else Quiet.NORMAL

    return check


class Shed:
    """The twin keeps `Mode` when it sheds, but a PLC puts it back to Local, as an operator may."""

    def __init__(self, cell: str) -> None:
        self._cell = cell
        self._keys = [f"{cell}.{name}" for name in ("Mode", "ActiveMode", "Reason")]
        self._driven = False  # by us, since an operator last chose

    def __call__(self, values: Sample, _active: bool) -> Finding:
        mode, active, reason = (values[key] for key in self._keys)
        if not isinstance(reason, str):
            return Quiet.UNKNOWN
        if mode != Mode.Local:
            self._driven = active == mode and reason.endswith(" is selected")
            shed = active == Mode.Local and not reason.startswith("waiting for")
        else:
            self._driven &= reason != "Local is selected"
            shed = self._driven or reason.endswith("again to resume")
        return f"{self._cell} was shed to local control: {reason}" if shed else Quiet.NORMAL


class OutOfSight:
    """The first connection has `grace` periods more than a later one."""

    def __init__(self, cell: str, grace: int) -> None:
        self._cell, self._grace = cell, grace

    def __call__(self, values: Sample, _active: bool) -> Finding:
        if values[f"{self._cell}.ActiveMode"] is not None:
            self._grace = 0
            return Quiet.NORMAL
        if self._grace:
            self._grace -= 1
            return Quiet.UNKNOWN
        return f"{self._cell} is out of sight: {values[f'{self._cell}.Reason']}"


class FallingBack:
    """Follows the controller's count, which starts again when another controller takes over."""

    def __init__(self, cell: str) -> None:
        self._cell = cell
        self._keys = [f"{cell}.Controller.{name}" for name in ("Fallbacks", "Source")]
        self._count: object = None
        self._recent: deque[bool] = deque(maxlen=FALLBACK_WINDOW)

    def __call__(self, values: Sample, active: bool) -> Finding:
        count, source = (values[key] for key in self._keys)
        self._recent.append(source == "fallback" and count != self._count)
        self._count = count
        if self._recent.count(True) < (1 if active else FALLBACKS):
            return Quiet.NORMAL
        return (
            f"{self._cell}: the solver gave no usable plan {FALLBACKS} times or more in "
            f"{FALLBACK_WINDOW} periods; see Controller.Status"
        )
