"""Fixtures for every test folder."""

from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from uuid import uuid4

import pytest
from live_bench import leak_check
from live_processes import Processes

from opcua_server.security.folder import DATA_DIR_VARIABLE


def pytest_collection_modifyitems(items: list[pytest.Function]) -> None:
    """Files that start processes go first, so that no parallel run ends waiting for one."""
    slow = {item.path for item in items if "processes" in item.fixturenames}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(autouse=True, scope="session")
def _shared_data_dir(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Keeps the fixtures that outlast a test out of the user's data folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(DATA_DIR_VARIABLE, str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(autouse=True)
def _own_data_dir(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Each test and its processes get a default data folder, made only if it is used."""
    folder = tmp_path_factory.getbasetemp() / f"data-{uuid4().hex}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(DATA_DIR_VARIABLE, str(folder))
        yield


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
