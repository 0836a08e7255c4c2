"""Which columns a fit takes, and what they mean."""

import re
from dataclasses import dataclass

from twin.errors import InputError
from twin.identification.meanings import InputKind, PowerUnit, Sampling
from twin.identification.series import Series
from twin.identification.target import Target
from twin.records.options import Column, Fill
from twin.records.record import Record

_KW = {PowerUnit.W: 1e-3, PowerUnit.KW: 1.0, PowerUnit.MW: 1e3}
_POWER_NODE = re.compile(r".+\.(air|coolant|machines)\..+\.power", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """With a target, both columns are turned into kW. Without one they are taken as they are."""

    input: str
    output: str
    sampling: Sampling | None = None
    target: Target | None = None
    kind: InputKind | None = None
    unit: PowerUnit | None = None
    pressure: str | None = None

    def __post_init__(self) -> None:
        if self.input.strip().casefold() == self.output.strip().casefold():
            raise InputError(f"--input and --output are both {self.input!r}. Name two columns.")
        if self.pressure and not self._pressure_column:
            raise InputError(
                "--pressure applies to the levels of a compressor with power_rise_per_bar. "
                "Leave it out."
            )

    @property
    def input_kind(self) -> InputKind | None:
        return self.target.kind_of(self.input, self.kind) if self.target else None

    @property
    def columns(self) -> list[Column]:
        columns = [Column(self.input, Fill.HOLD), Column(self.output)]
        if name := self._pressure_column:
            columns.append(Column(name, optional=self.pressure is None))
        return columns

    def series(self, record: Record) -> tuple[Series, tuple[str, ...]]:
        """The series, and notes on what was left out or assumed."""
        inputs, outputs = record.columns[self.input], record.columns[self.output]
        sampling, kind = self.sampling or self._usual_sampling(record), self.input_kind
        if self.target is None or kind is None:
            return Series.of(inputs, outputs, record.period_s, sampling), ()
        if kind is InputKind.POWER:
            inputs = inputs * self._to_kw(record, self.input)
        pressure_bar = record.columns.get(self._pressure_column or "")
        static = self.target.static_power(kind, inputs, record.period_s, pressure_bar)
        outputs = outputs * self._to_kw(record, self.output)
        return Series.of(static.kw, outputs, record.period_s, sampling, static.levels), static.notes

    @property
    def _pressure_column(self) -> str | None:
        if self.target and self.target.follows_pressure and self.input_kind is InputKind.LEVEL:
            return self.pressure or f"{self.target.cell.name}.Air.Pressure"
        return None

    def _usual_sampling(self, record: Record) -> Sampling:
        in_trace = record.is_trace and self.output.casefold().endswith(".power")
        ours = in_trace or _POWER_NODE.fullmatch(self.output)
        return Sampling.MEAN_BEFORE if ours else Sampling.INSTANT

    def _to_kw(self, record: Record, column: str) -> float:
        """--unit is the output's, and an input's where the file gives that none."""
        written = record.units.get(column, "").strip("[]() ")
        if self.unit and (column == self.output or not written):
            return _KW[self.unit]
        for unit, factor in _KW.items():
            # mW is not MW.
            if (written or "kW").replace("w", "W").replace("K", "k") == unit:
                return factor
        raise InputError(
            f"{column!r} is in {written!r}, but a plant file needs a power. Give a column in W, kW "
            "or MW, or --unit if that label is wrong."
        )
