"""What turns saved kW into money a year."""

from dataclasses import dataclass

from twin.errors import InputError

MAX_PRICE = 1e6
MAX_HOURS = 8784
MAX_CURRENCY_LENGTH = 12


@dataclass(frozen=True)
class Tariff:
    price: float  # of one kWh
    currency: str
    hours: float  # of operation a year
    defaults: tuple[str, ...]  # the options of figures that the user did not give

    @classmethod
    def of(
        cls, price: float | None, currency: str | None, hours: float | None, *, reported: bool
    ) -> "Tariff":
        """From the options. Raises InputError for a bad one, or one that would have no effect."""
        figures = {"--energy-price": price, "--hours-per-year": hours}
        for option, value in {**figures, "--currency": currency}.items():
            if value is not None and not reported:
                raise InputError(f"{option} is used only in a report. Add --report FILE.html.")
        for (option, figure), most in zip(figures.items(), (MAX_PRICE, MAX_HOURS), strict=True):
            if figure is not None and not 0 < figure <= most:
                raise InputError(f"{option} is {figure:g}. Give more than 0, at most {most:.0f}.")
        currency = "EUR" if currency is None else currency.strip()
        if not (0 < len(currency) <= MAX_CURRENCY_LENGTH and currency.isprintable()):
            raise InputError(
                f"--currency is {currency[:40]!r}. "
                f"Give 1 to {MAX_CURRENCY_LENGTH} visible characters, such as USD."
            )
        defaults = tuple(option for option, figure in figures.items() if figure is None)
        return cls(price or 0.2, currency, hours or 4000, defaults)

    @property
    def rate(self) -> str:
        decimals = ".2f" if round(self.price, 2) == self.price else ".10g"
        return f"{self.price:,{decimals}} {self.currency}"

    def kwh(self, kw: float) -> str:
        return f"{kw * self.hours:z,.0f} kWh"

    def money(self, kw: float) -> str:
        amount = kw * self.hours * self.price
        return f"{amount:z,.{2 if abs(amount) < 10 else 0}f} {self.currency}"
