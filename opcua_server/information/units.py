"""Engineering units by their UNECE common codes (OPC 10000-8, EUInformation)."""

from asyncua import ua

_AUTHORITY = "http://www.opcfoundation.org/UA/units/un/cefact"
_CODES = {
    "bar": ("BAR", "bar"),
    "m": ("MTR", "metre"),
    "s": ("SEC", "second"),
    "h": ("HUR", "hour"),
    "ms": ("C26", "millisecond"),
    "kW": ("KWT", "kilowatt"),
    "kWh": ("KWH", "kilowatt hour"),
    "L/min": ("L2", "litre per minute"),
}


def engineering_units(symbol: str) -> ua.EUInformation:
    code, name = _CODES[symbol]
    return ua.EUInformation(
        ua.String(_AUTHORITY),
        ua.Int32(int.from_bytes(code.encode("ascii"), "big")),
        ua.LocalizedText(symbol, "en"),
        ua.LocalizedText(name, "en"),
    )
