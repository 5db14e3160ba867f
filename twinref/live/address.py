"""HOST:PORT as people type it, sockets bound to it, and peers that are found by name."""

import asyncio
import contextlib
import errno
import ipaddress
import logging
import socket
from dataclasses import dataclass
from typing import Any, Self

from twinref.core.video.errors import InputError

LOOPBACK = "127.0.0.1"
SOCKET_BUFFER_BYTES = 4 << 20  # a keyframe arrives as one burst; the kernel may grant less
RESOLVE_INTERVAL = 1.0

SocketAddress = tuple[Any, ...]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def parse_address(text: str) -> Address:
    """Reads `name:5004` or `[::1]:5004`. A bare `5004` or `:5004` is on loopback."""
    host, _, port = text.strip().rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    if not (port.isascii() and port.isdigit()) or "/" in host or (":" in host and not bracketed):
        raise InputError(f"{text!r} is not an address: write HOST:PORT, such as 127.0.0.1:5004 or [::1]:5004")
    if len(port) > 5 or int(port) > 65535:
        raise InputError(f"the port of {text!r} is above 65535")
    try:
        host.encode("idna")
    except UnicodeError:
        raise InputError(f"{host!r} is not a host name") from None
    return Address(host or LOOPBACK, int(port))


def bind_udp(address: Address) -> socket.socket:
    return bind(address, socket.SOCK_DGRAM)


def bind(address: Address, kind: socket.SocketKind) -> socket.socket:
    """A non-blocking socket bound to the address. Port 0 picks a free one, and a multicast group is joined."""
    try:
        family, sockaddr = _look_up(address)
    except socket.gaierror as error:
        raise InputError(f"cannot listen on {address}: {error.strerror}") from None
    sock = _open_socket(family, kind)
    try:
        if kind == socket.SOCK_DGRAM and (group := ipaddress.ip_address(sockaddr[0])).is_multicast:
            _join_group(sock, group)
        sock.bind(sockaddr)
    except OSError as error:
        sock.close()
        if error.errno == errno.EADDRINUSE:
            protocol = "UDP" if kind == socket.SOCK_DGRAM else "TCP"
            raise InputError(f"{protocol} port {address} is in use: stop what holds it, or choose another") from None
        raise InputError(f"cannot listen on {address}: {error.strerror}") from None
    return sock


def _join_group(sock: socket.socket, group: ipaddress.IPv4Address | ipaddress.IPv6Address) -> None:
    """On the interface that the routing table picks. Other programs on this machine may listen as well."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if group.version == 4:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + bytes(4))
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group.packed + bytes(4))


def bound_address(sock: socket.socket) -> Address:
    return Address(*sock.getsockname()[:2])


class Peer:
    """A destination whose name is looked up again and again, so that it may start late or move."""

    def __init__(self, address: Address) -> None:
        if address.port == 0:
            raise InputError(f"cannot send to {address}: port 0 is for listening only")
        self.address = address
        self.family = socket.AF_INET
        self.sockaddr: SocketAddress | None = None
        self._follower: asyncio.Task[None] | None = None
        try:
            self.family, self.sockaddr = _look_up(address)
        except socket.gaierror:
            log.warning("%s does not resolve yet; its packets are dropped until it does", address.host)

    def socket(self) -> socket.socket:
        """A new socket to talk to the peer from. It is reachable from outside only if the peer may be there."""
        everywhere, loopback = ("::", "::1") if self.family == socket.AF_INET6 else ("0.0.0.0", LOOPBACK)
        return bind_udp(Address(loopback if self.address.is_loopback else everywhere, 0))

    async def __aenter__(self) -> Self:
        try:
            ipaddress.ip_address(self.address.host)
        except ValueError:
            self._follower = asyncio.create_task(self._follow())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._follower:
            self._follower.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self._follower

    async def _follow(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await asyncio.sleep(RESOLVE_INTERVAL)
            try:
                found = await loop.getaddrinfo(
                    self.address.host, self.address.port, family=self.family, type=socket.SOCK_DGRAM
                )
            except OSError:
                continue  # a name server that is down says nothing about the peer
            candidates = [entry[4] for entry in found]
            if candidates and self.sockaddr not in candidates:
                self.sockaddr = candidates[0]
                log.info("%s is now at %s", self.address.host, self.sockaddr[0])


def _look_up(address: Address) -> tuple[socket.AddressFamily, SocketAddress]:
    """Prefers IPv4, so that both ends take `localhost` to mean the same."""
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    family, _, _, _, sockaddr = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, sockaddr


def _open_socket(family: socket.AddressFamily, kind: socket.SocketKind) -> socket.socket:
    sock = socket.socket(family, kind)
    sock.setblocking(False)
    if kind == socket.SOCK_DGRAM:
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, SOCKET_BUFFER_BYTES)
    elif not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # on Windows the option would allow two listeners
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return sock
