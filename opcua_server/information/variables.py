"""A signal as a variable: its data type, and its unit, range and levels as properties."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import TypeVar

from asyncua import ua
from asyncua.server.address_space import AttributeValue
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.information.builder import CONCRETE, Attributes, Builder, Spec, standard
from opcua_server.information.units import engineering_units
from twin.handover import Mode
from twin.signals import ENCODING_CHOICES, SOLVER_CHOICES, Kind, Range, Signal, Writer, choice_names

T = TypeVar("T", bound=Hashable)

TYPE_PREFIX = "Types/"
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
_ENUMERATIONS = {
    Kind.MODE: ("Who drives a cell", [mode.name for mode in Mode]),
    Kind.ENCODING: ("How levels become integer variables", choice_names(ENCODING_CHOICES)),
    Kind.SOLVER: ("What solves for the plan", choice_names(SOLVER_CHOICES)),
}


@cache
def _access(data_type: ua.NodeId, array: bool, writable: bool) -> Attributes:
    level = ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.CurrentWrite.mask * writable
    return (
        (AttributeIds.DataType, data_type),
        (AttributeIds.ValueRank, ua.ValueRank.OneDimension if array else ua.ValueRank.Scalar),
        (AttributeIds.AccessLevel, level),
        (AttributeIds.UserAccessLevel, level),
        (AttributeIds.MinimumSamplingInterval, 0.0),
        (AttributeIds.Historizing, False),
    )


def property_spec(
    name: str, meaning: str, data_type: int, *, array: bool = False, own: bool = False
) -> Spec:
    """With `own`, the name is in our namespace and not in the standard's."""
    access = _access(standard(data_type), array, False)
    kind = standard(ObjectIds.PropertyType)
    return Spec(ua.NodeClass.Variable, name, meaning, kind, access, standard_name=not own)


_LIMITS = property_spec("EURange", "The limits that it should stay within", ObjectIds.Range)
_SPAN = property_spec("EURange", "Its usual range", ObjectIds.Range)
_UNITS = property_spec("EngineeringUnits", "Its unit", ObjectIds.EUInformation)
_LEVELS = property_spec(
    "Levels", "The levels that it accepts", ObjectIds.Double, array=True, own=True
)
_NAMES = property_spec("EnumStrings", "The name of each value", ObjectIds.LocalizedText, array=True)


class Variables:
    """Adds the enumerations when it is made."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._constants: dict[tuple[object, Hashable], AttributeValue] = {}
        self._data_types = {kind: standard(wire.value) for kind, wire in VARIANT_TYPES.items()}
        for kind, (meaning, names) in _ENUMERATIONS.items():
            self._data_types[kind] = self._enumeration(kind.value, meaning, names)

    def add(
        self, signal: Signal, name: str, parent: ua.NodeId, *, declared: bool
    ) -> list[ua.NodeId]:
        """Returns the variable, then its properties.

        One that is `declared` in a type takes no write, and has nothing from a plant file.
        """
        span = signal.limits or signal.span
        node_type = ObjectIds.AnalogUnitType if signal.unit else ObjectIds.BaseDataVariableType
        writable = signal.writer is not Writer.NOBODY and not declared
        spec = Spec(
            ua.NodeClass.Variable,
            name,
            signal.description,
            standard(ObjectIds.AnalogItemType if span else node_type),
            _access(self._data_types[signal.kind], signal.kind is Kind.DOUBLES, writable),
        )
        node = self._builder.add(
            f"{parent.Identifier!s}.{name}", spec, parent, ObjectIds.HasComponent
        )
        properties: list[tuple[Spec, AttributeValue | None]] = []
        if span:
            value = None if declared else self._constant(_range, span)
            properties.append((_LIMITS if signal.limits else _SPAN, value))
        if signal.unit:
            properties.append((_UNITS, self._constant(_units, signal.unit)))
        if signal.writer is Writer.SETPOINT:
            value = None if declared else self._constant(_levels, signal.choices)
            properties.append((_LEVELS, value))
        return [node, *(self.add_property(node, *given) for given in properties)]

    def add_property(self, owner: ua.NodeId, spec: Spec, value: AttributeValue | None) -> ua.NodeId:
        key = f"{owner.Identifier!s}.{spec.name}"
        return self._builder.add(key, spec, owner, ObjectIds.HasProperty, value)

    def _constant(self, make: Callable[[T], ua.Variant], content: T) -> AttributeValue:
        if (make, content) not in self._constants:
            self._constants[make, content] = self._builder.constant(make(content))
        return self._constants[make, content]

    def _enumeration(self, name: str, meaning: str, names: list[str]) -> ua.NodeId:
        builder = self._builder
        spec = Spec(ua.NodeClass.DataType, name, meaning, attributes=CONCRETE)
        base = standard(ObjectIds.Enumeration)
        node = builder.add(TYPE_PREFIX + name, spec, base, ObjectIds.HasSubtype)
        texts = [ua.LocalizedText(text) for text in names]
        self.add_property(node, _NAMES, builder.constant(ua.Variant(texts)))
        fields = [
            ua.EnumField(ua.Int64(number), texts[number], Name=ua.String(text))
            for number, text in enumerate(names)
        ]
        definition = ua.DataValue(ua.Variant(ua.EnumDefinition(fields)))
        builder.space[node].attributes[AttributeIds.DataTypeDefinition] = AttributeValue(definition)
        return node


def _range(span: Range) -> ua.Variant:
    return ua.Variant(ua.Range(ua.Double(span[0]), ua.Double(span[1])))


def _units(symbol: str) -> ua.Variant:
    return ua.Variant(engineering_units(symbol))


def _levels(choices: tuple[float, ...]) -> ua.Variant:
    return ua.Variant(list(map(float, choices)), ua.VariantType.Double)
