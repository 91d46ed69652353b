"""Where the server is, and whether the way there leads through a proxy."""

import ipaddress
from urllib.request import getproxies, proxy_bypass

import httpx

from visolve.errors import NetworkError

DEFAULT_URL = "http://127.0.0.1:8000"


def read_address(url: str) -> httpx.URL:
    address = _parsed(url)
    if address.scheme not in ("http", "https") or not address.host:
        raise NetworkError(f"{url!r} is not a server's address, such as {DEFAULT_URL}")
    return address


def is_this_machine(address: httpx.URL) -> bool:
    """To a proxy, such an address would mean the proxy's own machine."""
    try:
        host = ipaddress.ip_address(address.host)
    except ValueError:
        return f".{address.host}".removesuffix(".").endswith(".localhost")
    return host.is_loopback or host.is_unspecified


def proxy_for(address: httpx.URL) -> str | None:
    """The proxy that httpx will take from the environment, without its password: for an error to name."""
    proxies = getproxies()
    proxy = proxies.get(address.scheme) or proxies.get("all")
    return _parsed(proxy).netloc.decode() if proxy and not proxy_bypass(address.netloc.decode()) else None


def _parsed(url: str) -> httpx.URL:
    try:
        return httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        return httpx.URL()
