"""Encodes HistoryData in OPC UA Binary from arrays.

asyncua would build and encode an object for each value, on the event loop.
"""

import numpy as np
from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from opcua_server.history.points import Points, statuses
from twin.signals import Kind

_TYPES = {
    Kind.DOUBLE: (ua.VariantType.Double, "<f8"),
    Kind.BOOLEAN: (ua.VariantType.Boolean, "u1"),
    Kind.MODE: (ua.VariantType.Int32, "<i4"),
    Kind.COUNT: (ua.VariantType.UInt32, "<u4"),
}
_HAS_VALUE, _HAS_STATUS = 0x01, 0x02
_HAS_STAMPS = {
    ua.TimestampsToReturn.Source: 0x04,
    ua.TimestampsToReturn.Server: 0x08,
    ua.TimestampsToReturn.Both: 0x0C,
}
_TICKS_AT_1970 = 116_444_736_000_000_000  # of 100 ns, since 1601


def history_data(points: Points, kind: Kind, stamps: ua.TimestampsToReturn) -> ua.ExtensionObject:
    variant_type, number = _TYPES[kind]
    both = stamps == ua.TimestampsToReturn.Both
    layout = np.dtype(
        [
            ("mask", "u1"),
            ("type", "u1"),
            ("value", number),
            ("status", "<u4"),
            ("stamps", "<i8", (1 + both,)),
        ]
    )
    rows = np.zeros(len(points), layout)
    rows["status"] = statuses(points)
    good = rows["status"] == 0
    rows["mask"] = _HAS_STAMPS[stamps] | np.where(good, _HAS_VALUE, _HAS_STATUS)
    rows["type"] = variant_type.value
    rows["value"][good] = points["value"][good]
    rows["stamps"] = (points["time"] * 10 + _TICKS_AT_1970)[:, None]
    # A Good value leaves out its status, and a Bad one its variant.
    keep = np.ones((len(rows), layout.itemsize), bool)
    status_at = 2 + np.dtype(number).itemsize
    keep[~good, 1:status_at] = False
    keep[good, status_at : status_at + 4] = False
    body = len(rows).to_bytes(4, "little") + rows.view(np.uint8)[keep.ravel()].tobytes()
    type_id = ua.NodeId(ua.Int32(ObjectIds.HistoryData_Encoding_DefaultBinary))
    return ua.ExtensionObject(type_id, ua.ByteString(body))
