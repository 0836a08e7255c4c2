"""The information model as a NodeSet2 document (OPC 10000-6, annex F)."""

import asyncio
import logging
from importlib.metadata import version
from xml.etree import ElementTree

from asyncua.common.xmlexporter import XmlExporter
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from opcua_server.nodes import add_nodes
from twin.plant import Plant
from twin.signals import NAMESPACE, signal_table

_STANDARD = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.04.7",
    "PublicationDate": "2020-07-15T00:00:00Z",
}
# asyncua names a structure by its data type, where the format asks for its XML encoding.
_ENCODINGS = {
    f"i={ObjectIds.Range}": f"i={ObjectIds.Range_Encoding_DefaultXml}",
    f"i={ObjectIds.EUInformation}": f"i={ObjectIds.EUInformation_Encoding_DefaultXml}",
}


def nodeset_xml(plant: Plant) -> bytes:
    """The types, and the plant's nodes with their units, ranges and levels."""
    root = asyncio.run(_export(plant))
    models = ElementTree.Element("Models")
    model = ElementTree.SubElement(models, "Model", ModelUri=NAMESPACE, Version=version("linetwin"))
    ElementTree.SubElement(model, "RequiredModel", _STANDARD)
    root.insert(1, models)
    for type_id in root.iter("uax:TypeId"):
        type_id[0].text = _ENCODINGS[type_id[0].text or ""]
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document + b"\n"


async def _export(plant: Plant) -> ElementTree.Element:
    server = Server()
    await server.init()
    namespace = await add_nodes(server, signal_table(plant).values())
    # It warns of values of custom structures, and we have none.
    logging.getLogger(XmlExporter.__module__).setLevel(logging.ERROR)
    exporter = XmlExporter(server, export_values=True)
    keys = server.iserver.aspace.keys()
    nodes = [server.get_node(key) for key in keys if key.NamespaceIndex == namespace]
    await exporter.build_etree(nodes)  # type: ignore[no-untyped-call]
    root = exporter.etree.getroot()
    assert root is not None
    return root
