"""Keeps other web sites from reading the dashboard or operating the twin through a browser."""

import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from opcua_server.endpoint import Endpoint

# plotly.js adds its rules to an empty <style> element. This is the hash of the empty text.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "linetwin",
}
_HOST = re.compile(r"(?:\[([0-9a-f:]+)\]|([a-z0-9.]+))(?::[0-9]{1,5})?")


def same_site_only(*, loopback: bool) -> Middleware:
    """On loopback, a foreign Host is a site that has pointed its own name at this machine."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        if loopback and not _is_loopback(host):
            raise web.HTTPForbidden(text="Open the dashboard as 127.0.0.1 or localhost.")
        needs_origin = origin is not None or request.method not in ("GET", "HEAD")
        if needs_origin and (origin or "").lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Only the dashboard's own page may ask this.")
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _is_loopback(host: str) -> bool:
    found = _HOST.fullmatch(host)
    return found is not None and Endpoint(found[1] or found[2], 0).is_loopback
