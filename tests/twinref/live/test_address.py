import asyncio
import socket

import pytest

from twinref.core.video.errors import InputError
from twinref.live import address
from twinref.live.address import Address, Peer, bind_udp, bound_address, parse_address


@pytest.mark.parametrize(
    ("text", "host"),
    [("5004", "127.0.0.1"), (" :5004 ", "127.0.0.1"), ("relay:5004", "relay"), ("[::1]:5004", "::1")],
)
def test_addresses(text, host):
    assert parse_address(text) == Address(host, 5004)
    assert parse_address(str(Address(host, 5004))) == Address(host, 5004)


@pytest.mark.parametrize("text", ["", "relay", "relay:", "::1:5004", "a:-1", "a:65536", "a:５", "udp://a:1", "a..b:1"])
def test_what_is_not_an_address(text):
    with pytest.raises(InputError, match=r"address|port|host name"):
        parse_address(text)


def test_a_port_in_use():
    with bind_udp(Address("127.0.0.1", 0)) as holder, pytest.raises(InputError, match=r"UDP port .* is in use"):
        bind_udp(bound_address(holder))


def test_a_peer_on_loopback_is_talked_to_from_loopback():
    with Peer(Address("127.0.0.1", 5004)).socket() as sock:
        assert bound_address(sock).host == "127.0.0.1"


def test_a_peer_may_start_late_move_and_outlast_its_name_server(monkeypatch):
    names = {}

    def look_up(host, port, *_, **__):
        if host not in names:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (names[host], port))]

    async def follow():
        async with Peer(Address("relay", 5004)) as peer, asyncio.timeout(30):
            assert peer.sockaddr is None
            for host in ("127.0.0.2", "127.0.0.3"):
                names["relay"] = host
                while peer.sockaddr != (host, 5004):
                    await asyncio.sleep(0.01)
            names.clear()
            await asyncio.sleep(0.05)
            assert peer.sockaddr == ("127.0.0.3", 5004)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(address, "RESOLVE_INTERVAL", 0.005)
    asyncio.run(follow())
