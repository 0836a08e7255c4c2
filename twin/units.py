"""The units in which other systems give our quantities, as factors to ours, which is the first."""

PRESSURE = {"bar": 1.0, "mbar": 1e-3, "kPa": 0.01, "MPa": 10.0, "psi": 0.06894757293168}
HEIGHT = {"m": 1.0, "cm": 0.01, "mm": 1e-3}
POWER = {"kW": 1.0, "W": 1e-3}
TIME = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
FLOW = {
    "L/min": 1.0,
    "L/s": 60.0,
    "L/h": 1 / 60,
    "m3/min": 1000.0,
    "m3/h": 1000 / 60,
    "cfm": 28.316846592,
    "gpm": 3.785411784,
}
