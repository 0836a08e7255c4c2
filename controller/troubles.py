"""A cell's troubles, as its status text and in the log."""

from collections.abc import Iterable

import structlog

_QUIET_PERIODS = 60  # before a trouble that has gone is logged as over
_NO_NUMBERS = str.maketrans("", "", "0123456789+-.")

log = structlog.get_logger()


class Troubles:
    """Logs each trouble once, however often it comes and goes."""

    def __init__(self, cell: str) -> None:
        self._cell = cell
        self._quiet = 0
        self._logged: set[str] = set()

    def status(self, found: Iterable[str | None]) -> str:
        """Call once a period, with all that is wrong in it."""
        troubles = list(dict.fromkeys(filter(None, found)))
        self._quiet = 0 if troubles else self._quiet + 1
        for trouble in troubles:
            kind = trouble.translate(_NO_NUMBERS)
            if kind not in self._logged:
                self._logged.add(kind)
                log.warning("controller trouble", cell=self._cell, trouble=trouble)
        if self._logged and self._quiet >= _QUIET_PERIODS:
            self._logged.clear()
            log.info("controller trouble is over", cell=self._cell)
        return "; ".join(troubles) or "ok"
