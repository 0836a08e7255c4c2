"""Fixtures for every test folder."""

from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import pytest
from live_bench import leak_check
from live_processes import Processes


@pytest.fixture
async def no_leaked_tasks() -> AsyncIterator[None]:
    async with leak_check():
        yield


@pytest.fixture
def processes(tmp_path: Path) -> Iterator[Processes]:
    """Starts linetwin commands in a temporary folder, and ends those still running afterwards."""
    started = Processes(tmp_path)
    yield started
    started.end_all()
