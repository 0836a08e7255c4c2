"""Builds the address space from the signal table."""

import gc
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds

from opcua_server.information.builder import Builder, node_id
from opcua_server.information.objects import Objects
from opcua_server.information.parts import cells_of
from opcua_server.information.variables import VARIANT_TYPES
from opcua_server.monitoring.limits import CAPABILITIES
from twin.signals import NAMESPACE, Signal

__all__ = ["VARIANT_TYPES", "add_nodes", "node_id"]


async def add_nodes(server: Server, signals: Iterable[Signal]) -> int:
    """Returns the namespace index. The signals have no values yet.

    Raises InputError if names would give two nodes one id.
    """
    namespace = await server.register_namespace(NAMESPACE)
    for number, limit in CAPABILITIES.items():
        await server.get_node(number).write_value(ua.Variant(limit, ua.VariantType.UInt32))
    gc.disable()  # the nodes are many, and none is garbage
    try:
        _stamp_standard_values(server.iserver.aspace)
        objects = Objects(Builder(server.iserver.aspace, namespace))
        for cell in cells_of(signals):
            objects.add_cell(cell)
    finally:
        gc.enable()
    return namespace


def _stamp_standard_values(space: AddressSpace) -> None:
    now: Any = datetime.now(UTC)
    for key in space.keys():  # noqa: SIM118
        held = space[key].attributes.get(AttributeIds.Value)
        if held and held.value and held.value.SourceTimestamp is None:
            held.value = replace(held.value, SourceTimestamp=now, ServerTimestamp=now)
