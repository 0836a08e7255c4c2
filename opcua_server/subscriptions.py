"""The subscription service, with its limits."""

from typing import Any

from asyncua import ua
from asyncua.server.subscription_service import SubscriptionService

MIN_PUBLISHING_INTERVAL_MS = 2.0


class Subscriptions(SubscriptionService):
    """With an interval of 0, asyncua notifies in the middle of a sample. So revise it."""

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *args: Any, **kwargs: Any
    ) -> ua.CreateSubscriptionResult:
        asked_ms = params.RequestedPublishingInterval
        params.RequestedPublishingInterval = ua.Double(max(MIN_PUBLISHING_INTERVAL_MS, asked_ms))
        return await super().create_subscription(params, *args, **kwargs)
