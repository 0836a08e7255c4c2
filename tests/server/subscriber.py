"""A client's subscription that sends each request itself, so that a test sees every message."""

from dataclasses import dataclass

from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_from_binary


async def service(client: Client, name: str, **parameters):
    request = getattr(ua, f"{name}Request")()
    for key, value in parameters.items():
        setattr(request.Parameters, key, value)
    reply = await client.uaclient.protocol.send_request(request)
    return struct_from_binary(getattr(ua, f"{name}Response"), reply)


@dataclass
class Subscriber:
    client: Client
    revised: ua.CreateSubscriptionResult

    @classmethod
    async def create(cls, client: Client, **parameters) -> "Subscriber":
        asked = {"RequestedPublishingInterval": 2, "RequestedMaxKeepAliveCount": 5}
        asked |= {"RequestedLifetimeCount": 100_000, "PublishingEnabled": True}
        response = await service(client, "CreateSubscription", **asked | parameters)
        return cls(client, response.Parameters)

    @property
    def id(self) -> int:
        return self.revised.SubscriptionId

    async def ask(self, name: str, **parameters):
        return await service(self.client, name, SubscriptionId=self.id, **parameters)

    async def monitor(self, *nodes, attribute=ua.AttributeIds.Value, stamps=2, **parameters):
        """A result for each node. Its handle is its place among them."""
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(node.nodeid, attribute),
                ua.MonitoringMode.Reporting,
                monitoring(ClientHandle=handle, **parameters),
            )
            for handle, node in enumerate(nodes)
        ]
        asked = {"ItemsToCreate": items, "TimestampsToReturn": ua.TimestampsToReturn(stamps)}
        return (await self.ask("CreateMonitoredItems", **asked)).Results

    async def set_mode(self, item, mode: str) -> str:
        asked = {
            "MonitoringMode": ua.MonitoringMode[mode],
            "MonitoredItemIds": [item.MonitoredItemId],
        }
        return (await self.ask("SetMonitoringMode", **asked)).Parameters.Results[0].name

    async def modify(self, item, **parameters):
        change = ua.MonitoredItemModifyRequest(item.MonitoredItemId, monitoring(**parameters))
        return (await self.ask("ModifyMonitoredItems", ItemsToModify=[change])).Results[0]

    async def delete(self, item) -> str:
        response = await self.ask("DeleteMonitoredItems", MonitoredItemIds=[item.MonitoredItemId])
        return response.Results[0].name

    async def publish(self, *acknowledged: int) -> ua.PublishResult:
        acks = [ua.SubscriptionAcknowledgement(self.id, number) for number in acknowledged]
        return (await service(self.client, "Publish", SubscriptionAcknowledgements=acks)).Parameters

    async def notifications(self) -> list:
        """Those of the next message: none if it is a keep-alive."""
        data = (await self.publish()).NotificationMessage.NotificationData or ()
        return [n for part in data for n in getattr(part, "MonitoredItems", None) or part.Events]

    async def values(self) -> list:
        return [notification.Value.Value.Value for notification in await self.notifications()]


def monitoring(**parameters) -> ua.MonitoringParameters:
    return ua.MonitoringParameters(**{"QueueSize": 100, "DiscardOldest": True} | parameters)
