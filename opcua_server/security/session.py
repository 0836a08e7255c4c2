"""A client's session: its login, and its own subscriptions only.

asyncua lets any session change or delete any subscription, the controller's included.
"""

import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any, Protocol

from asyncua import ua
from asyncua.common.utils import ServiceError, create_nonce
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession, SessionState
from asyncua.ua.status_codes import StatusCodes

from opcua_server.security.caller import current_caller
from opcua_server.security.gate import Login, Peer
from opcua_server.security.rights import REFRESH_METHODS, may_call

_NOT_YOURS = ua.StatusCode(ua.UInt32(StatusCodes.BadSubscriptionIdInvalid))
_DENIED = ua.StatusCode(ua.UInt32(StatusCodes.BadUserAccessDenied))


class Channel(Protocol):
    """What a session needs of its connection."""

    def hang_up(self, status: int) -> None: ...

    def get_publish_request(self, subscription_id: Any) -> Any: ...

    async def forward_publish_response(self, result: Any, requestdata: Any) -> Any: ...


class Session(InternalSession):
    def __init__(self, server: InternalServer, peer: Peer, channel: Channel) -> None:
        super().__init__(server, server.aspace, server.subscription_service, peer.address)
        self.peer = peer
        self.channel: Channel | None = channel  # None while its client may yet come back
        self.login: Login | None = None
        # asyncua counts its tokens up from 1000, so one client could guess another's.
        self.auth_token = ua.ByteStringNodeId(secrets.token_bytes(32))  # type: ignore[arg-type]
        self.external = True
        server.register_external_session(self)

    def activate(self, login: Login, channel: Channel) -> ua.ActivateSessionResult:
        self.login, self.channel = login, channel
        self.user = User(UserRole.User, login.caller.name)
        self.nonce, self.state = create_nonce(32), SessionState.Activated
        self.touch()
        self._start_timeout_watchdog()
        self._route_notifications()
        return ua.ActivateSessionResult(ua.ByteString(self.nonce))

    async def close_session(self, delete_subs: bool = True) -> None:
        """Subscriptions never outlive their session, or no limit would count them."""
        await super().close_session(True)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        results = []
        for method in params or ():
            if self._may_call(method):
                results += await super().call([method])
            else:
                results.append(ua.CallMethodResult(_DENIED))
        return results

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        self._require_own(params.SubscriptionId)
        return await super().create_monitored_items(params)

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        self._require_own(params.SubscriptionId)
        return await super().modify_monitored_items(params)

    async def delete_monitored_items(
        self, params: ua.DeleteMonitoredItemsParameters
    ) -> list[ua.StatusCode]:
        self._require_own(params.SubscriptionId)
        return await super().delete_monitored_items(params)

    async def set_monitoring_mode(
        self, params: ua.SetMonitoringModeParameters
    ) -> list[ua.StatusCode]:
        self._require_own(params.SubscriptionId)
        return await super().set_monitoring_mode(params)

    def modify_subscription(
        self, params: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResult:
        self._require_own(params.SubscriptionId)
        return super().modify_subscription(params)

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        self._require_own(params.SubscriptionId)
        return super().republish(params)

    def publish(
        self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None
    ) -> tuple[int, list[ua.StatusCode]]:
        given = list(acks or ())
        count, results = super().publish([a for a in given if not self._foreign(a.SubscriptionId)])
        own = iter(results)
        return count, [_NOT_YOURS if self._foreign(a.SubscriptionId) else next(own) for a in given]

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        delete = super().delete_subscriptions
        return await self._each_own(ids, lambda number: delete([number]))

    async def set_publishing_mode(
        self, params: ua.SetPublishingModeParameters
    ) -> list[ua.StatusCode]:
        change = super().set_publishing_mode
        return await self._each_own(
            params.SubscriptionIds, lambda number: change(replace(params, SubscriptionIds=[number]))
        )

    async def transfer_subscriptions(  # type: ignore[override]
        self, params: ua.TransferSubscriptionsParameters, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        results = []
        for number in params.SubscriptionIds or ():
            if self._may_take(number):
                one = replace(params, SubscriptionIds=[number])
                results += await super().transfer_subscriptions(one, callback)
            else:
                results.append(ua.TransferResult(_DENIED))
        self._route_notifications()
        return results

    @asynccontextmanager
    async def pausing(self, number: int) -> AsyncIterator[None]:
        """Meanwhile the subscription sends only keep-alive messages."""
        self._require_own(number)
        if (subscription := self.subscription_service.subscriptions.get(number)) is None:
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
        enabled = subscription._publishing_enabled
        await subscription.set_publishing_mode(False)
        try:
            yield
        finally:
            await subscription.set_publishing_mode(enabled)

    def _route_notifications(self) -> None:
        for subscription in self.subscription_service.subscriptions.values():
            if self.channel and subscription.session_id == self.session_id:
                subscription.pub_result_callback = self.channel.forward_publish_response
                subscription.pub_request_callback = self.channel.get_publish_request

    def _foreign(self, number: int) -> bool:
        subscription = self.subscription_service.subscriptions.get(number)
        return subscription is not None and subscription.session_id != self.session_id

    def _require_own(self, number: int) -> None:
        if self._foreign(number):
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)

    async def _each_own(
        self, numbers: Sequence[int], act: Callable[[Any], Awaitable[list[ua.StatusCode]]]
    ) -> list[ua.StatusCode]:
        return [_NOT_YOURS if self._foreign(n) else (await act(n))[0] for n in numbers or ()]

    def _may_call(self, method: ua.CallMethodRequest) -> bool:
        if method.MethodId in REFRESH_METHODS and method.InputArguments:
            number = method.InputArguments[0].Value
            return not (isinstance(number, int) and self._foreign(number))
        return may_call(current_caller(), method.MethodId)

    def _may_take(self, number: int) -> bool:
        """From a session of the same user and certificate; without one, only from a lost one."""
        if not self._foreign(number):
            return True
        owner = self.subscription_service.subscriptions[number].session_id
        return any(
            isinstance(other, Session)
            and other.session_id == owner
            and (other.user.name, other.peer.certificate) == (self.user.name, self.peer.certificate)
            and (other.channel is None or self.peer.certificate is not None)
            for other in self.iserver._external_sessions.values()
        )
