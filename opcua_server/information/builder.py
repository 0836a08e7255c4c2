"""Puts nodes straight into asyncua's address space, sharing what they have in common.

Its AddNodes service makes a dozen objects for each attribute of each node, which a line of a
hundred cells cannot afford.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from twin.errors import InputError

Attributes = tuple[tuple[AttributeIds, Hashable], ...]

CONCRETE: Attributes = ((AttributeIds.IsAbstract, False),)
_NONE = ua.NodeId()
_VARIANT_TYPES = {
    AttributeIds.NodeClass: ua.VariantType.Int32,
    AttributeIds.WriteMask: ua.VariantType.UInt32,
    AttributeIds.UserWriteMask: ua.VariantType.UInt32,
    AttributeIds.IsAbstract: ua.VariantType.Boolean,
    AttributeIds.EventNotifier: ua.VariantType.Byte,
    AttributeIds.DataType: ua.VariantType.NodeId,
    AttributeIds.ValueRank: ua.VariantType.Int32,
    AttributeIds.AccessLevel: ua.VariantType.Byte,
    AttributeIds.UserAccessLevel: ua.VariantType.Byte,
    AttributeIds.MinimumSamplingInterval: ua.VariantType.Double,
    AttributeIds.Historizing: ua.VariantType.Boolean,
}
# These alone may be written later, and not on a property: the others are shared between nodes.
_CHANGING = (
    AttributeIds.Value,
    AttributeIds.AccessLevel,
    AttributeIds.UserAccessLevel,
    AttributeIds.Historizing,
    AttributeIds.EventNotifier,
)


def node_id(key: str, namespace: int) -> ua.NodeId:
    return ua.NodeId(ua.String(key), ua.Int16(namespace), ua.NodeIdType.String)


@cache
def standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


@dataclass(frozen=True, slots=True)
class Spec:
    """All of a node but its place and its value. Equal specs share their attributes."""

    node_class: ua.NodeClass
    name: str
    description: str
    type: ua.NodeId = _NONE
    attributes: Attributes = ()
    standard_name: bool = False


class Builder:
    def __init__(self, space: AddressSpace, namespace: int) -> None:
        self.space, self.namespace = space, namespace
        self._now: Any = datetime.now(UTC)
        self._shared: dict[Spec, Mapping[AttributeIds, AttributeValue]] = {}
        self._references: dict[tuple[int, ua.NodeId, bool], ua.ReferenceDescription] = {}
        self._types: dict[ua.NodeId, ua.NodeId] = {}
        self._no_value = self.constant(ua.Variant())

    def constant(self, value: ua.Variant) -> AttributeValue:
        """A value that any number of nodes may hold."""
        return AttributeValue(ua.DataValue(value, ua.StatusCode(), self._now, self._now))

    def add(
        self,
        key: str,
        spec: Spec,
        parent: ua.NodeId,
        reference: int,
        value: AttributeValue | None = None,
    ) -> ua.NodeId:
        """Raises InputError if `key` is taken."""
        new = node_id(key, self.namespace)
        if new in self.space:
            raise InputError(
                f"name: two nodes would have the id {key!r}. "
                "Rename the part of the plant that it stands for."
            )
        if (shared := self._shared.get(spec)) is None:
            shared = self._shared[spec] = self._attributes(spec)
        node = self.space[new] = NodeData(new)
        node.attributes = attributes = dict(shared)
        own_id = ua.DataValue(ua.Variant(new, ua.VariantType.NodeId))
        attributes[AttributeIds.NodeId] = AttributeValue(own_id)
        if value is not None:
            attributes[AttributeIds.Value] = value
        if reference != ObjectIds.HasProperty:
            for name in attributes.keys() & _CHANGING:
                attributes[name] = AttributeValue(attributes[name].value)  # type: ignore[arg-type]
        self._types[new] = spec.type
        self.link(parent, reference, new)
        if spec.type is not _NONE:
            self.refer(new, ObjectIds.HasTypeDefinition, spec.type)
        return new

    def link(self, parent: ua.NodeId, reference: int, child: ua.NodeId) -> None:
        """A reference that can be browsed from both ends."""
        self.refer(parent, reference, child)
        self.refer(child, reference, parent, forward=False)

    def refer(
        self, source: ua.NodeId, reference: int, target: ua.NodeId, *, forward: bool = True
    ) -> None:
        if (known := self._references.get((reference, target, forward))) is None:
            node = self.space[target]
            name, text, node_class = (
                node.attributes[attribute].value.Value.Value  # type: ignore[union-attr]
                for attribute in (
                    AttributeIds.BrowseName,
                    AttributeIds.DisplayName,
                    AttributeIds.NodeClass,
                )
            )
            fields: tuple[Any, ...] = (forward, target, name, text, node_class, self._type_of(node))
            known = ua.ReferenceDescription(standard(reference), *fields)
            self._references[reference, target, forward] = known
        self.space[source].references.append(known)

    def _type_of(self, node: NodeData) -> ua.NodeId:
        if (known := self._types.get(node.nodeid)) is not None:
            return known
        wanted = standard(ObjectIds.HasTypeDefinition)
        found = (r.NodeId for r in node.references if r.IsForward and r.ReferenceTypeId == wanted)
        return next(found, _NONE)

    def _attributes(self, spec: Spec) -> dict[AttributeIds, AttributeValue]:
        name = ua.QualifiedName(spec.name, 0 if spec.standard_name else self.namespace)
        variants = {
            AttributeIds.BrowseName: ua.Variant(name),
            AttributeIds.DisplayName: ua.Variant(ua.LocalizedText(spec.name)),
            AttributeIds.Description: ua.Variant(ua.LocalizedText(spec.description)),
        }
        plain = dict(spec.attributes)
        plain[AttributeIds.NodeClass] = spec.node_class
        plain |= {AttributeIds.WriteMask: 0, AttributeIds.UserWriteMask: 0}
        variants |= {key: ua.Variant(value, _VARIANT_TYPES[key]) for key, value in plain.items()}
        attributes = {}
        if spec.node_class is ua.NodeClass.Variable:
            lengths = None if plain[AttributeIds.ValueRank] == ua.ValueRank.Scalar else [0]
            dimensions = ua.Variant(lengths, ua.VariantType.UInt32, is_array=True)
            variants[AttributeIds.ArrayDimensions] = dimensions
            attributes[AttributeIds.Value] = self._no_value
        return attributes | {key: AttributeValue(ua.DataValue(v)) for key, v in variants.items()}
