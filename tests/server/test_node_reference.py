"""docs/nodes.md lists exactly the signal table. Run this file to rewrite its table."""

import re
from pathlib import Path

from opcua_server.monitoring import limits
from twin.plantfile import load_plant
from twin.signals import signal_table

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "nodes.md"
HEADER = "| Node id under the cell | Type | Unit | Written by | In traces | Meaning |\n"
TABLE = re.compile(re.escape(HEADER) + r"(?:\|.*\n)*")
GENERAL = {
    r"^Cell1\.": "",
    r"(Air\.Compressor|Coolant\.Pump)\b": "<Supply>.<Actuator>",
    r"\b(Mill|Lathe|Grinder)\b": "<Machine>",
}


def node_table() -> str:
    rows = {}
    for key, signal in signal_table(load_plant("workshop")).items():
        for name, general in GENERAL.items():
            key = re.sub(name, general, key)
        traced = "yes" if signal.process else "no"
        cells = (f"`{key}`", signal.kind.value, signal.unit, signal.writer.value, traced)
        rows[key] = f"| {' | '.join((*cells, signal.description))} |\n"
    return HEADER + "|---|---|---|---|---|---|\n" + "".join(rows.values())


def test_the_page_lists_the_signal_table():
    assert TABLE.findall(PAGE.read_text(encoding="utf-8")) == [node_table()], __doc__


def test_the_page_explains_every_status_that_the_server_gives():
    patterns = ("*.py", "monitoring/deadband.py", "backends/**/*.py")
    paths = [path for pattern in patterns for path in (ROOT / "opcua_server").glob(pattern)]
    source = "".join(path.read_text("utf-8") for path in paths)
    given = set(re.findall(r"StatusCodes\.(Bad\w+)", source))
    assert given
    assert given <= set(re.findall(r"`(Bad\w+)`", PAGE.read_text(encoding="utf-8")))


def test_the_page_states_the_limits_on_subscriptions():
    table = PAGE.read_text(encoding="utf-8").partition("| Limit | Value |")[2].partition("\n\n")[0]
    assert [int(n.replace(",", "")) for n in re.findall(r"\| ([\d,]+) \|", table)] == [
        *(limits.SESSION_SUBSCRIPTIONS, limits.SUBSCRIPTIONS, limits.SESSION_ITEMS, limits.ITEMS),
        *(limits.SUBSCRIPTION_EVENT_ITEMS, limits.VALUE_QUEUE, limits.EVENT_QUEUE),
        limits.UNACKNOWLEDGED_MESSAGES,
    ]


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: node_table(), PAGE.read_text("utf-8")), encoding="utf-8")
