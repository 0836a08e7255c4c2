"""A run's course, kept for a report in memory that does not grow with the run's length."""

from typing import Literal

import numpy as np

from controller.studies.simulation.envelope import Envelope, Trend
from twin.simulator import Twin

MOST_INTERVALS = 7200
OPENING_PERIODS = 600
# For all signals together, so that a line of many cells gives a page of modest size.
_INTERVALS_IN_ALL = 72_000
_LEAST = 60

Kind = Literal["store", "level", "outside", "power"]
"""A store's reading as a period begins; an actuator's level; a supply's steps outside its limits;
a cell's mean kW."""


class Recording:
    """The whole run as an envelope, and its opening period by period."""

    def __init__(self, twin: Twin, periods: int) -> None:
        self._twin, cells = twin, twin.cells.values()
        self._supplies = [physics for cell in cells for physics in cell.supplies]
        self._drives = [drive for physics in self._supplies for drive in physics.drives]
        keys = [
            *(("store", store.id) for p in self._supplies for store in p.supply.stores),
            *(("level", drive.source.id) for drive in self._drives),
            *(("outside", key) for cell in cells for key in cell.steps_outside),
            *(("power", name) for name in twin.cells),
        ]
        self._columns = {key: n for n, key in enumerate(keys)}
        most = min(MOST_INTERVALS, max(_LEAST, _INTERVALS_IN_ALL // len(keys)))
        opening = min(periods, OPENING_PERIODS, 2 * most)
        self.has_opening = 1.5 * opening < periods  # or else the whole run is kept exactly
        period_s = twin.plant.control.period_s
        self._whole = Envelope(len(keys), periods, period_s, most if self.has_opening else periods)
        self._opening = Envelope(len(keys), opening, period_s, opening)
        self._plant = Envelope(1, periods, period_s, MOST_INTERVALS)
        self._begun: list[float] = []
        self._outside = np.zeros(len(self._supplies))

    def note(self) -> None:
        """Call it at the start of each period."""
        self._begun = [reading for physics in self._supplies for reading in physics.readings]
        self._begun += [drive.source.actuator.levels[drive.level] for drive in self._drives]

    def note_power(self) -> None:
        """Call it at the end of each period."""
        cells = self._twin.cells.values()
        outside = np.array([steps for cell in cells for steps in cell.steps_outside.values()])
        powers_kw = [cell.power_kw for cell in cells]
        row = np.concatenate((self._begun, outside - self._outside, powers_kw))
        self._outside = outside
        self._whole.add(row)
        self._opening.add(row)
        self._plant.add(np.array([sum(powers_kw)]))

    def trend(self, kind: Kind, key: str, *, opening: bool = False) -> Trend:
        return (self._opening if opening else self._whole).trend(self._columns[kind, key])

    def plant_power(self) -> Trend:
        return self._plant.trend(0)
