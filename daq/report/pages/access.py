"""Who may read the monitor."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from hashlib import sha256
from ipaddress import ip_address
from secrets import compare_digest
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

Next = Callable[[Request], Awaitable[Response]]
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return host == "localhost" or ip_address(host).is_loopback
    return False


def gate(token: str | None) -> Callable[[Request, Next], Awaitable[Response]]:
    """Without a token the Host header must name this machine, so that no web page can rebind its name to us."""
    key = _digest(token or "")
    cookie = f"sunsoak-{_digest(key)[:8]}"  # cookies ignore ports, and two monitors may share a host

    async def check(request: Request, proceed: Next) -> Response:
        offered = request.query_params.get("token") or request.headers.get("authorization", "").removeprefix("Bearer ")
        shown = compare_digest(_digest(offered), key)
        if token and not (shown or compare_digest(request.cookies.get(cookie, "").encode(), key.encode())):
            return PlainTextResponse("This monitor needs its access token: add ?token=… to the address.", 401)
        if not token and not is_loopback(_host(request)):
            return PlainTextResponse("This monitor answers to localhost only.", 400)
        response = await proceed(request)
        response.headers.update(HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        if token and shown:
            response.set_cookie(cookie, key, httponly=True, samesite="strict")
        return response

    return check


def _digest(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()


def _host(request: Request) -> str:
    with suppress(ValueError):
        return urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    return ""
