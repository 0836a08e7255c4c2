"""The soak's operator, who selects Mpc again after each shed."""

import asyncio
import time
from collections import Counter
from contextlib import suppress
from typing import NoReturn

from asyncua import ua

from controller.live.link import Link, LinkError, connect
from twin.handover import Mode

LOOK_S = 0.2
WATCHED = [
    f"Cell1.{name}" for name in ("Mode", "ActiveMode", "Controller.Ready", "Controller.Source")
]


class Operator:
    def __init__(self, url: str) -> None:
        self.writes: list[float] = []  # when the server acknowledged each
        self.sources: Counter[str] = Counter()  # of the plans in force, at each look in Mpc
        self._url = url

    async def work(self) -> NoReturn:
        while True:
            with suppress(LinkError):
                async with connect(self._url, lambda: None) as link:
                    while True:
                        await self._look(link)
                        await asyncio.sleep(LOOK_S)
            # asyncua swallows a cancellation that meets it while it gives up a connection.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
            await asyncio.sleep(LOOK_S)

    async def _look(self, link: Link) -> None:
        values = await link.read(WATCHED)
        mode, active, ready, source = (data.Value.Value for data in values.values())
        if active == Mode.Mpc:
            self.sources[source] += 1
        if mode == Mode.Local and ready:
            choice = ua.DataValue(ua.Variant(int(Mode.Mpc), ua.VariantType.Int32))
            if (await link.write({"Cell1.Mode": choice}))["Cell1.Mode"].is_good():
                self.writes.append(time.time())
