"""Event filters (OPC 10000-4, EventFilter and ContentFilter).

asyncua's own OfType ignores subtypes, its Between is reversed, and it cannot follow a path such as
`ActiveState/Id`.
"""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from opcua_server.alarms.events import NULL, Event, standard

_HAS_SUBTYPE = standard(ObjectIds.HasSubtype)
_WILDCARDS = {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}


def _like(text: str, pattern: str) -> bool:
    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("\\"):
            return f"[{token[1]}]" if token[1] in "*?[" else token[1]
        return _WILDCARDS.get(token) or token.replace("[^", "[!", 1)

    return fnmatchcase(text, re.sub(r"\\.|\[[^][]+]|[%_*?]", translate, pattern))


def _and(a: object, b: object) -> bool | None:
    return False if a is False or b is False else (a is True and b is True) or None


def _or(a: object, b: object) -> bool | None:
    return True if a is True or b is True else False if a is False and b is False else None


_Operator = ua.FilterOperator
_TAKING_NULL: dict[ua.FilterOperator, Callable[..., Any]] = {
    _Operator.IsNull: lambda value: value is None,
    _Operator.And: _and,
    _Operator.Or: _or,
    _Operator.InList: lambda value, *choices: value is not None and value in choices,
}
_GIVING_NULL: dict[ua.FilterOperator, Callable[..., Any]] = {
    _Operator.Equals: operator.eq,
    _Operator.GreaterThan: operator.gt,
    _Operator.LessThan: operator.lt,
    _Operator.GreaterThanOrEqual: operator.ge,
    _Operator.LessThanOrEqual: operator.le,
    _Operator.Between: lambda value, low, high: low <= value <= high,
    _Operator.Like: _like,
    _Operator.Not: operator.not_,
    _Operator.BitwiseAnd: operator.and_,
    _Operator.BitwiseOr: operator.or_,
}
OPERATORS = frozenset({*_TAKING_NULL, *_GIVING_NULL, _Operator.OfType})


class Filtering:
    """One event, as each client's filter sees it."""

    def __init__(self, event: Event, space: AddressSpace) -> None:
        self._event = event
        self._types: set[ua.NodeId] = set()
        kind: ua.NodeId | None = event.type
        while kind is not None:
            self._types.add(kind)
            parents = (r for r in space[kind].references if not r.IsForward)
            kind = next((r.NodeId for r in parents if r.ReferenceTypeId == _HAS_SUBTYPE), None)

    def field(self, clause: ua.SimpleAttributeOperand) -> ua.Variant:
        """Null for a field that this event lacks."""
        if not (clause.TypeDefinitionId.is_null() or clause.TypeDefinitionId in self._types):
            return NULL
        if not clause.BrowsePath:
            is_condition_id = clause.AttributeId == AttributeIds.NodeId
            return ua.Variant(self._event.condition) if is_condition_id else NULL
        if clause.AttributeId != AttributeIds.Value:
            return NULL
        return self._event.fields.get("/".join(str(n.Name) for n in clause.BrowsePath), NULL)

    def passes(self, where: ua.ContentFilter) -> bool:
        """An element that is malformed, or compares what cannot be compared, is null."""
        results: dict[int, Any] = {}
        # An element may only refer to later ones, so in this order nothing recurses or loops.
        for index, element in reversed(list(enumerate(where.Elements or ()))):
            operands = [self._value(operand, results) for operand in element.FilterOperands or ()]
            try:
                results[index] = self._apply(element.FilterOperator, operands)
            except (TypeError, AttributeError, ValueError, LookupError):
                results[index] = None
        return results.get(0, True) is True

    def _apply(self, kind: ua.FilterOperator, operands: list[Any]) -> Any:
        if kind == _Operator.OfType:
            return operands[0] in self._types
        if kind in _TAKING_NULL:
            return _TAKING_NULL[kind](*operands)
        return None if any(o is None for o in operands) else _GIVING_NULL[kind](*operands)

    def _value(self, operand: object, results: dict[int, Any]) -> Any:
        if isinstance(operand, ua.ElementOperand):
            return results.get(operand.Index)
        if isinstance(operand, ua.SimpleAttributeOperand):
            value = self.field(operand).Value
        elif isinstance(operand, ua.LiteralOperand):
            value = operand.Value.Value
        else:
            return None
        return value.Text if isinstance(value, ua.LocalizedText) else value
