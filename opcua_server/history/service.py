"""Attaches the history to a server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.backends.simulated import SimulatedBackend
from opcua_server.history import access
from opcua_server.history.database import Source, history_path
from opcua_server.history.recorder import History
from opcua_server.nodes import node_id
from opcua_server.site import Site

_CAPABILITIES = {
    ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability: ua.Variant(True),
    ObjectIds.HistoryServerCapabilities_AccessHistoryEventsCapability: ua.Variant(False),
    ObjectIds.HistoryServerCapabilities_MaxReturnDataValues: ua.Variant(
        access.MAX_VALUES, ua.VariantType.UInt32
    ),
    ObjectIds.Server_ServerCapabilities_MaxHistoryContinuationPoints: ua.Variant(
        access.MAX_CONTINUATION_POINTS, ua.VariantType.UInt16
    ),
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData: ua.Variant(
        access.MAX_NODES, ua.VariantType.UInt32
    ),
}


@asynccontextmanager
async def keeping_history(site: Site, data_dir: Path, retention_s: float) -> AsyncIterator[History]:
    """Record the site and answer HistoryRead. Enter it before the server starts.

    Trouble with the file is never raised: it stands in `site.faults["History"]` while it lasts.
    """
    source = Source.TWIN if isinstance(site.backend, SimulatedBackend) else Source.PLC
    history = History(site, history_path(data_dir, site.plant.name, source), retention_s)
    await _advertise(site, history)
    access.HistoryAccess(site.server.iserver, history, site.namespace).install()
    site.publisher.listeners.append(history.backlog.add)
    site.auditors.append(history.audit)
    keeper = asyncio.create_task(history.keep(), name="history")
    try:
        await history.flush()
        yield history
    finally:
        site.publisher.listeners.remove(history.backlog.add)
        site.auditors.remove(history.audit)
        history.stop()
        await keeper


async def _advertise(site: Site, history: History) -> None:
    space = site.server.iserver.aspace
    now: Any = datetime.now(UTC)

    async def write(node: ua.NodeId, attribute: AttributeIds, value: ua.Variant) -> None:
        stamp = now if attribute == AttributeIds.Value else None
        data = ua.DataValue(value, SourceTimestamp=stamp, ServerTimestamp=stamp)
        (await space.write_attribute_value(node, attribute, data)).check()

    for key in history.signals:
        node = node_id(key, site.namespace)
        await write(node, AttributeIds.Historizing, ua.Variant(True))
        for attribute in (AttributeIds.AccessLevel, AttributeIds.UserAccessLevel):
            level = space.read_attribute_value(node, attribute).Value
            assert level is not None
            mask = level.Value | ua.AccessLevel.HistoryRead.mask
            await write(node, attribute, ua.Variant(mask, ua.VariantType.Byte))
    for number, value in _CAPABILITIES.items():
        await write(ua.NodeId(ua.Int32(number)), AttributeIds.Value, value)
