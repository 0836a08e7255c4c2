"""Tries a map against its PLC once, and writes nothing."""

import asyncio
from dataclasses import replace

from opcua_server.plc.reconnecting import connector_for
from opcua_server.plc.session import Finding, Session, survey
from opcua_server.plc.tagmap import TagMap

PATIENCE_PERIODS = 2


async def inspect(tagmap: TagMap, period_s: float) -> dict[str, Finding]:
    """Raises LinkError, or InputError for a password or a certificate that cannot be read."""
    async with connector_for(tagmap)() as session:
        findings = await survey(session, tagmap)
        if any(found.fault or found.doubt for found in findings.values()):
            return findings
        patience_s = PATIENCE_PERIODS * period_s + tagmap.file.timeout_s
        for key in await _still_heartbeats(session, tagmap, findings, patience_s):
            note = (
                f"has not moved in {patience_s:g} s. Check that the PLC runs and calls the block."
            )
            findings[key] = replace(findings[key], note=note)
        return findings


async def _still_heartbeats(
    session: Session, tagmap: TagMap, findings: dict[str, Finding], patience_s: float
) -> list[str]:
    now = asyncio.get_running_loop().time
    end = now() + patience_s
    still = [k for k, tag in tagmap.tags.items() if tag.role.heartbeat and not findings[k].note]
    while still and now() < end:
        await asyncio.sleep(tagmap.file.poll_s)
        raws = await session.read()
        still = [key for key in still if raws[key] == findings[key].raw]
    return still
