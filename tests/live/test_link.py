"""Whatever is found at the endpoint, the controller gets a link or one of two errors."""

import asyncio

import pytest
from asyncua import Server, ua
from live_bench import free_url

from controller.live.link import LinkError, connect
from twin.errors import InputError

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


async def open_link(url):
    async with connect(url, on_lost=lambda: None):
        pass


@pytest.mark.parametrize(
    "reply", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n", b"ACKF\x0c\0\0\0\0\0\0\0", bytes(64)]
)
async def test_a_peer_that_speaks_no_opc_ua_is_a_link_error(reply):
    async def answer(reader, writer):
        await reader.read(1000)
        writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as peer:
        with pytest.raises(LinkError):
            await open_link(f"opc.tcp://127.0.0.1:{peer.sockets[0].getsockname()[1]}")


async def test_another_opc_ua_server_is_bad_input():
    url, server = free_url(), Server()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await server.init()
    async with server:
        with pytest.raises(InputError, match="has no namespace urn:linetwin"):
            await open_link(url)
