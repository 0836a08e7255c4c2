"""The information model as a NodeSet2 document."""

import asyncio
import io

from asyncua.common.xmlexporter import XmlExporter
from asyncua.server.server import Server

from opcua_server.nodes import add_nodes
from twin.plant import Plant
from twin.signals import signal_table


def nodeset_xml(plant: Plant) -> bytes:
    return asyncio.run(_export(plant))


async def _export(plant: Plant) -> bytes:
    server = Server()
    await server.init()
    namespace = await add_nodes(server, signal_table(plant).values())
    keys = server.iserver.aspace.keys()
    exporter = XmlExporter(server)
    await exporter.build_etree([server.get_node(k) for k in keys if k.NamespaceIndex == namespace])
    document = io.BytesIO()
    exporter.etree.write(document, encoding="utf-8", xml_declaration=True)
    return document.getvalue()
