"""Controllers as real processes that freeze, die and exit.

A period ends only when the test says so, so a busy machine cannot make one of them late.
"""

import sys

import psutil
import pytest
from live_bench import serving, until

from opcua_server.answers import Answers
from twin.handover import Mode
from twin.plantfile import load_plant

PLANT = load_plant("workshop", copies=2)
CELLS = ["Cell1", "Cell2"]
SLOW = 0.001  # a period of 1,000 s, so that no sample is too old to join


class Line:
    """The server's side: who has answered which sample, and who holds each cell."""

    def __init__(self, bench, heard):
        self.bench, self._heard = bench, heard

    async def period(self, *controllers):
        """End the period once each controller has answered it. Returns the cells' holders."""
        for pid, cells in controllers:
            wanted = {(pid, cell, self.bench.twin.periods) for cell in cells}
            await until(lambda wanted=wanted: wanted <= self._heard)
        await self.bench.step()
        names = [await self.bench.read(f"{cell}.Controller.Identity") for cell in CELLS]
        return [int(name.split(":")[-2]) for name in names]

    async def active(self):
        return [await self.bench.read(f"{cell}.ActiveMode") for cell in CELLS]


@pytest.fixture
def heard(monkeypatch):
    """Each (process id, cell, sample) that the server has judged, refused ones too."""
    heard, take = set(), Answers.take

    async def listening(self, cell, writes):
        await take(self, cell, writes)
        values = {write.signal.path[-1]: write.value for write in writes}
        heard.add((int(values["Identity"].split(":")[-2]), cell, values["Heartbeat"]))

    monkeypatch.setattr(Answers, "take", listening)
    return heard


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
async def test_a_standby_takes_over_from_a_frozen_a_killed_and_an_exiting_holder(processes, heard):
    async with serving(PLANT, speed=SLOW) as bench:
        line = Line(bench, heard)
        options = ("control", f"--endpoint={bench.url}", "--copies=2", "--solver=dp")
        started = [processes.start(*options) for _ in range(2)]
        third = processes.start(*options, "--cells=Cell2")
        await until(lambda: len(heard) >= 5)
        identity = await bench.read("Cell1.Controller.Identity")
        first, second = sorted(started, key=lambda p: f":{p.popen.pid}:" not in identity)
        a, b, c = (process.popen.pid for process in (first, second, third))
        from_a, from_b, from_c = (a, CELLS), (b, CELLS), (c, ["Cell2"])
        await second.logs("standby")

        # The third may have been first to Cell2. With it frozen too, only the second is left.
        for pid in (a, c):
            psutil.Process(pid).suspend()
        assert (await line.period(from_a, from_b, from_c))[0] == a
        assert (await line.period(from_b))[0] == a
        assert await line.period(from_b) == [b, b]
        assert await line.active() == [Mode.Mpc] * 2

        for pid in (a, c):
            psutil.Process(pid).resume()
        for _ in range(2):
            assert await line.period(from_a, from_b, from_c) == [b, b]
        roles = [e["event"] for e in first.log if "identity" in e and "Cell1" in e["cells"]]
        assert roles == ["holding", "standby"]

        # A standby's exit changes nothing.
        third.popen.terminate()
        assert await third.exit_status() == 0
        assert (await third.logs("left"))["handed_over"] == []
        assert await line.period(from_a, from_b) == [b, b]
        assert await line.active() == [Mode.Mpc] * 2

        await until(lambda: (b, "Cell2", bench.twin.periods) in heard)
        second.popen.kill()
        for _ in range(2):
            assert await line.period(from_a) == [b, b]
        assert await line.period(from_a) == [a, a]
        assert await line.active() == [Mode.Mpc] * 2

        # A holder's exit passes on the cell that has a standby, and hands back the other.
        fourth = processes.start(*options, "--cells=Cell2")
        from_d = (fourth.popen.pid, ["Cell2"])
        await line.period(from_a, from_d)
        first.popen.terminate()
        assert await first.exit_status() == 0
        assert (await first.logs("left"))["handed_over"] == CELLS
        for _ in range(2):
            assert (await line.period(from_d))[1] == fourth.popen.pid
            assert await line.active() == [Mode.Local, Mode.Mpc]
        reason = await bench.read("Cell1.Reason")
        assert reason == "the controller handed back: it was asked to stop"
    assert bench.twin.violation_s == 0
