"""Who may read the monitor."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from hashlib import sha256
from ipaddress import ip_address
from secrets import compare_digest
from socket import gethostname
from urllib.parse import parse_qs, quote, urlsplit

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


def ready_address(host: str, port: int, token: str | None) -> str:
    """What a reader can paste into a browser. A monitor that listens on every network goes by the computer's name."""
    name = gethostname() if host in ("0.0.0.0", "::", "") else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}/" + (f"?token={quote(token, safe='')}" if token else "")


def gate(token: str | None) -> Callable[[Request, Next], Awaitable[Response]]:
    """Without a token the Host header must name this machine, so that no web page can rebind its name to us."""
    key = _digest(token or "")
    cookie = f"sunsoak-{_digest(key)[:8]}"  # cookies ignore ports, and two monitors may share a host

    async def check(request: Request, proceed: Next) -> Response:
        shown = any(compare_digest(_digest(offered), key) for offered in _offered(request))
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


def _offered(request: Request) -> list[str]:
    """In an address, + stands for a space. Someone who types a token means it as it is."""
    as_typed = parse_qs(request.url.query.replace("+", "%2B")).get("token", [])
    header = request.headers.get("authorization", "").removeprefix("Bearer ")
    return [*request.query_params.getlist("token"), *as_typed, header]


def _digest(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()


def _host(request: Request) -> str:
    with suppress(ValueError):
        return urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    return ""
