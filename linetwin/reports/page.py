"""The page that every report fills. All of its strings are shown as text, never as markup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from linetwin.output_files import writing
from linetwin.reports.figures import Plots, TimeSeries, packed


@dataclass(frozen=True)
class Abnormal:
    """Text in the alarm colour: a paragraph, a table's entry or a tile's value."""

    text: str


Text = str | Abnormal


@dataclass(frozen=True)
class Tile:
    label: str
    value: Text
    detail: str = ""


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    """The first `words` columns hold words, and the others figures. Not shown without rows."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Text]]
    caption: str = ""
    words: int = 1


@dataclass(frozen=True)
class Choice:
    """Shows one of its options at a time, and draws only that one's figures."""

    label: str
    options: Mapping[str, Sequence["Block"]]


Block = Text | Tiles | Table | TimeSeries | Plots | Choice


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Mapping[str, Sequence[Block]]  # by heading


def write_page(path: Path, page: Page) -> None:
    """Raises RunError if that fails. Call `output_files.require_writable` before the work."""
    html = _render(page)
    with writing("--report", path) as file:
        file.write(html)


def _render(page: Page) -> str:
    environment = Environment(
        loader=PackageLoader("linetwin.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"packed": packed, "kind": lambda block: type(block).__name__}
    static = files("linetwin.reports") / "static"
    return environment.get_template("page.html").render(
        page=page,
        version=version("linetwin"),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        style=(static / "report.css").read_text("utf-8"),
        scripts=[
            (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
            (static / "report.js").read_text("utf-8"),
        ],
    )
