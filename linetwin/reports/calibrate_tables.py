"""A calibration's tables, for the terminal and for the report alike."""

import math
from collections.abc import Iterator, Sequence

from linetwin.reports.page import Table
from twin.calibration.findings import Estimate
from twin.calibration.fit import Calibration
from twin.calibration.regression import CONFIDENCE
from twin.calibration.replay import RESTART_S


def tables_of(result: Calibration) -> tuple[Table, Table, Table]:
    """What was fitted, what was left, and how well each file matches the record."""
    fitted = [estimate for estimate in result.estimates if not estimate.left_because]
    left = [estimate for estimate in result.estimates if estimate.left_because]
    return (
        Table(
            f"Fitted, with {100 * CONFIDENCE:.0f} % intervals",
            ("Of", "Quantity", "Unit", "Old", "Found", "New"),
            [(*words, _number(e.old), _found(e), _number(e.new)) for e, words in _named(fitted)],
            "An interval holds noise, but not a sensor's own error or a wrong volume.",
            words=3,
        ),
        Table(
            "Left as it was",
            ("Of", "Quantity", "Unit", "Why", "Value"),
            [(*words, _why(e), _number(e.old)) for e, words in _named(left)],
            words=4,
        ),
        Table(
            "Error against the record, root mean square",
            ("Signal", "Unit", "Old file", "New file"),
            [
                (c.signal, c.unit, f"{c.error_before:.3g}", f"{c.error_after:.3g}")
                for c in result.comparisons
            ],
            "On the rows that were fitted, with the record's levels and cycle positions. "
            f"Pressures and tank levels start afresh from a reading every {RESTART_S} s.",
            words=2,
        ),
    )


def _named(estimates: Sequence[Estimate]) -> Iterator[tuple[Estimate, tuple[str, str, str]]]:
    subject = None
    for estimate in estimates:
        name = "" if estimate.subject == subject else estimate.subject
        subject = estimate.subject
        yield estimate, (name, estimate.quantity, estimate.unit)


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _found(estimate: Estimate) -> str:
    if estimate.fitted is None or estimate.half_width is None:
        return "not shown"
    decimals = min(4, max(0, 1 - math.floor(math.log10(estimate.half_width or 1e-9))))
    return f"{estimate.fitted:z.{decimals}f} ± {estimate.half_width:.{decimals}f}"


def _why(estimate: Estimate) -> str:
    reason = estimate.left_because
    return reason if estimate.fitted is None else f"{reason}: {_found(estimate)}"
