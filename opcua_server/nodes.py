"""Builds the nodes from the signal table: an object for each folder, a variable for each signal."""

from collections.abc import Iterable, Iterator

from asyncua import ua
from asyncua.common.structures104 import new_enum
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from twin.errors import InputError
from twin.handover import Mode
from twin.signals import NAMESPACE, Kind, Path, Signal, Writer

VARIANT_TYPES = {
    Kind.DOUBLE: ua.VariantType.Double,
    Kind.DOUBLES: ua.VariantType.Double,
    Kind.BOOLEAN: ua.VariantType.Boolean,
    Kind.MODE: ua.VariantType.Int32,
    Kind.ENCODING: ua.VariantType.Int32,
    Kind.SOLVER: ua.VariantType.Int32,
    Kind.COUNT: ua.VariantType.UInt32,
    Kind.TEXT: ua.VariantType.String,
}


async def add_nodes(server: Server, signals: Iterable[Signal]) -> int:
    """Returns the namespace index. The variables have no values yet."""
    namespace = await server.register_namespace(NAMESPACE)
    names = [mode.name for mode in Mode]
    mode_type = await new_enum(server, namespace, "Mode", list(names))
    texts = [ua.LocalizedText(name) for name in names]
    await mode_type.add_property(
        ua.NodeId(NamespaceIndex=ua.Int16(namespace)), ua.QualifiedName("EnumStrings"), texts
    )
    items = list(_items(signals, namespace, mode_type.nodeid))
    for item, result in zip(items, server.iserver.node_mgt_service.add_nodes(items), strict=True):
        if not result.StatusCode.is_good():
            raise InputError(
                f"name: the node {item.RequestedNewNodeId.Identifier!r} cannot be added "
                f"({result.StatusCode.name}). Rename the part of the plant that it stands for."
            )
    return namespace


def node_id(key: str, namespace: int) -> ua.NodeId:
    return ua.NodeId(ua.String(key), ua.Int16(namespace))


def _standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def _items(
    signals: Iterable[Signal], namespace: int, mode_type: ua.NodeId
) -> Iterator[ua.AddNodesItem]:
    folders: set[Path] = set()
    for signal in signals:
        for path in (signal.path[:depth] for depth in range(1, len(signal.path))):
            if path not in folders:
                folders.add(path)
                yield _item(path, namespace, ua.ObjectAttributes(), ObjectIds.BaseObjectType)
        meaning = f"{signal.description} ({signal.unit})" if signal.unit else signal.description
        variable = _variable(signal.kind, meaning, writable=signal.writer is not Writer.NOBODY)
        if signal.kind is Kind.MODE:
            variable.DataType = mode_type
        node_type = ObjectIds.AnalogItemType if signal.limits else ObjectIds.BaseDataVariableType
        yield _item(signal.path, namespace, variable, node_type)
        if signal.limits:
            yield _range(signal.path, namespace, *signal.limits)
        if signal.writer is Writer.SETPOINT:
            levels = _variable(Kind.DOUBLES, "The levels that it accepts", writable=False)
            levels.Value = ua.Variant(list(map(float, signal.choices)), ua.VariantType.Double)
            yield _item((*signal.path, "Levels"), namespace, levels, ObjectIds.PropertyType)


def _range(path: Path, namespace: int, low: float, high: float) -> ua.AddNodesItem:
    limits = _variable(Kind.DOUBLE, "The limits that it should stay within", writable=False)
    limits.DataType = _standard(ObjectIds.Range)
    limits.Value = ua.Variant(ua.Range(ua.Double(low), ua.Double(high)))
    item = _item((*path, "EURange"), namespace, limits, ObjectIds.PropertyType)
    item.BrowseName = ua.QualifiedName("EURange")  # a standard property, so in namespace 0
    return item


def _variable(kind: Kind, meaning: str, *, writable: bool) -> ua.VariableAttributes:
    variable = ua.VariableAttributes()
    variable.Description = ua.LocalizedText(meaning)
    variable.DataType = _standard(VARIANT_TYPES[kind].value)
    array = kind is Kind.DOUBLES
    variable.ValueRank = ua.Int32(ua.ValueRank.OneDimension if array else ua.ValueRank.Scalar)
    variable.ArrayDimensions = [ua.UInt32(0)] if array else []
    access = ua.AccessLevel.CurrentRead.mask | (ua.AccessLevel.CurrentWrite.mask * writable)
    variable.AccessLevel = variable.UserAccessLevel = ua.Byte(access)
    return variable


def _item(
    path: Path,
    namespace: int,
    attributes: ua.ObjectAttributes | ua.VariableAttributes,
    node_type: int,
) -> ua.AddNodesItem:
    attributes.DisplayName = ua.LocalizedText(path[-1])
    item = ua.AddNodesItem()
    item.RequestedNewNodeId = node_id(".".join(path), namespace)
    item.BrowseName = ua.QualifiedName(path[-1], namespace)
    item.NodeAttributes = attributes
    item.TypeDefinition = _standard(node_type)
    is_object = isinstance(attributes, ua.ObjectAttributes)
    item.NodeClass = ua.NodeClass.Object if is_object else ua.NodeClass.Variable
    if len(path) == 1:
        item.ParentNodeId = _standard(ObjectIds.ObjectsFolder)
        item.ReferenceTypeId = _standard(ObjectIds.Organizes)
    else:
        is_property = node_type == ObjectIds.PropertyType
        item.ParentNodeId = node_id(".".join(path[:-1]), namespace)
        item.ReferenceTypeId = _standard(
            ObjectIds.HasProperty if is_property else ObjectIds.HasComponent
        )
    return item
