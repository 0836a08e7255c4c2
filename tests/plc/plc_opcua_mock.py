"""An OPC UA server on loopback that can take on the habits of real PLCs."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from live_bench import free_url
from plc_driving import VARIABLES, WRITTEN, write_map

from opcua_server.plc.credentials import create_certificate
from opcua_server.plc.tagmap import OpcUa

URI = "urn:vendor:plc"
PASSWORD = "s3crét horse"
TYPES = {"BOOL": "Boolean", "INT": "Int16", "UINT": "UInt16", "DINT": "Int32", "REAL": "Float"}
SPELLINGS = ('"DB"."{}"', "|var|Soft PLC.Application.{}", "::AsGlobalPV:{}", "a;b=c {}")
IDS = {key: SPELLINGS[n % len(SPELLINGS)].format(key) for n, key in enumerate(VARIABLES)}
CHANGING = ("read", "write", "create_session", "create_subscription", "create_monitored_items")


@dataclass
class Habits:
    """What a test sets, and what the server saw."""

    max_sessions: int = 100
    max_operations: int = 10_000
    subscriptions: bool = True
    write_status: str = ""
    applying: asyncio.Event | None = None  # writes wait for it
    writes: list = field(default_factory=list)
    sessions: list = field(default_factory=list)
    too_large: int = 0
    subscribed: int = 0
    logins: list = field(default_factory=list)


def refuse(name):
    raise ServiceError(getattr(ua.StatusCodes, name))


class MockPlc:
    def __init__(self, folder):
        self.url, self.habits = free_url(), Habits()
        self.port = urlsplit(self.url).port
        self.certificate, self._key = folder / "plc.der", folder / "plc.pem"
        self.server = Server(user_manager=self)

    def get_user(self, _server, username=None, password=None, certificate=None):
        self.habits.logins.append(username)
        known = username is None or (username, password) == ("linetwin", PASSWORD)
        return User(role=UserRole.User) if known else None

    def map(self, folder, changes=None, link=None, **top):
        link = OpcUa(**{"endpoint": self.url, "namespace": URI, "security": "none"} | (link or {}))
        return write_map(
            folder, link, {k: {"node": f"s={i}"} for k, i in IDS.items()}, changes, **top
        )

    def node(self, key, namespace=2):
        return self.server.get_node(ua.NodeId(IDS[key], namespace))

    async def set(self, key, value, namespace=2, **fields):
        variant = ua.Variant(value, ua.VariantType[TYPES[VARIABLES[key][0]]])
        node = self.node(key, namespace).nodeid
        await self.server.write_attribute_value(node, ua.DataValue(variant, **fields))

    async def set_namespaces(self, *uris):
        await self.server.nodes.namespace_array.write_value([*self._standard, *uris])

    async def advertise_limit(self, most):
        for name in ("MaxNodesPerRead", "MaxMonitoredItemsPerCall"):
            number = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}")
            value = ua.DataValue(ua.Variant(most, ua.VariantType.UInt32))
            await self.server.write_attribute_value(ua.NodeId(number), value)

    @property
    def open_sessions(self):
        return [session for session in self.habits.sessions if session.state.name != "Closed"]

    async def reset(self):
        self.habits = Habits()
        self.server.set_certificate_validator(None)
        await self.set_namespaces(URI, "urn:vendor:other")
        await self.advertise_limit(0)
        for namespace in (2, 3):
            for key, (_, value, _) in VARIABLES.items():
                await self.set(key, value, namespace)

    @asynccontextmanager
    async def serving(self):
        server, policy = self.server, ua.SecurityPolicyType
        create_certificate(self.certificate, self._key, "urn:vendor:server")
        await server.init()
        await server.set_application_uri("urn:vendor:server")
        server.set_endpoint(self.url)
        server.set_security_policy([policy.NoSecurity, policy.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(self.certificate)
        await server.load_private_key(self._key)
        self._standard = await server.get_namespace_array()
        objects = server.nodes.objects
        for namespace in (2, 3):
            for key, (kind, value, _) in VARIABLES.items():
                node = self.node(key, namespace).nodeid
                added = await objects.add_variable(node, key, value, ua.VariantType[TYPES[kind]])
                await added.set_writable(key in WRITTEN)
        await objects.add_variable(ua.NodeId("Text", 2), "Text", "seven")
        await objects.add_variable(ua.NodeId("Array", 2), "Array", [1.0, 2.0])
        await objects.add_folder(ua.NodeId("Folder", 2), "Folder")
        await objects.add_variable(ua.NodeId("Fixed", 2), "Fixed", 0, ua.VariantType.Int16)
        small = await objects.add_variable(ua.NodeId("Small", 2), "Small", 0, ua.VariantType.SByte)
        await small.set_writable()
        word = await server.get_node(ua.ObjectIds.UInt16).add_data_type(ua.NodeId(3002, 2), "WORD")
        own = await objects.add_variable(
            ua.NodeId(12, 2), "W", 0, ua.VariantType.UInt16, word.nodeid
        )
        await own.set_writable()
        create = server.iserver.create_session
        server.iserver.create_session = lambda *args, **kw: self._with_habits(create(*args, **kw))
        await server.start()
        try:
            yield self
        finally:
            await server.stop()
            for session in list(server.iserver._external_sessions.values()):
                await session.close_session()

    def _with_habits(self, session):
        habits, plain = self.habits, {name: getattr(session, name) for name in CHANGING}

        def limit(items):
            if len(items) > habits.max_operations:
                habits.too_large += 1
                refuse("BadTooManyOperations")

        async def create_session(params, **options):
            if len(self.open_sessions) >= habits.max_sessions:
                refuse("BadTooManySessions")
            result = await plain["create_session"](params, **options)
            habits.sessions.append(session)
            return result

        async def read(params):
            limit(params.NodesToRead)
            return await plain["read"](params)

        async def create_subscription(*args, **options):
            if not habits.subscriptions:
                refuse("BadTooManySubscriptions")
            return await plain["create_subscription"](*args, **options)

        async def create_monitored_items(params):
            limit(params.ItemsToCreate)
            results = await plain["create_monitored_items"](params)
            habits.subscribed += len(results)
            return results

        async def write(params):
            [item] = params.NodesToWrite
            habits.writes.append(item)
            data, status = item.Value, habits.write_status
            if data.SourceTimestamp or data.ServerTimestamp:
                status = "BadWriteNotSupported"
            if status:
                return [ua.StatusCode(getattr(ua.StatusCodes, status))]
            if habits.applying:
                await habits.applying.wait()
            item.Value = ua.DataValue(data.Value)
            return await plain["write"](params)

        for change in (create_session, read, write, create_subscription, create_monitored_items):
            setattr(session, change.__name__, change)
        return session
