"""What subscribers may ask of the server."""

from asyncua.ua.object_ids import ObjectIds

SUBSCRIPTIONS = 500
SESSION_SUBSCRIPTIONS = 20
ITEMS = 200_000
SESSION_ITEMS = 50_000
SUBSCRIPTION_EVENT_ITEMS = 500
VALUE_QUEUE = 1000
EVENT_QUEUE = 5000
NOTIFICATIONS_PER_MESSAGE = SESSION_ITEMS
UNACKNOWLEDGED_MESSAGES = 32
MIN_INTERVAL_MS = 2.0
MAX_INTERVAL_MS = 600_000.0  # also the longest time between two keep-alive messages
MIN_LIFETIME_MS = 10_000.0

CAPABILITIES = {
    ObjectIds.Server_ServerCapabilities_MaxSubscriptions: SUBSCRIPTIONS,
    ObjectIds.Server_ServerCapabilities_MaxSubscriptionsPerSession: SESSION_SUBSCRIPTIONS,
    ObjectIds.Server_ServerCapabilities_MaxMonitoredItems: ITEMS,
    ObjectIds.Server_ServerCapabilities_MaxMonitoredItemsPerSubscription: SESSION_ITEMS,
    ObjectIds.Server_ServerCapabilities_MaxMonitoredItemsQueueSize: VALUE_QUEUE,
}
"""The standard nodes that state these limits."""
