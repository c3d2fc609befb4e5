import asyncio

import dns.rcode
import pytest
import trio

from p2pident import PrivateKey
from p2pident._connection.address import parse_address
from p2pident._connection.dnsaddr import MAX_ADDRESSES, MAX_QUERIES, resolve_dnsaddr
from p2pident.errors import ConnectionFailed, InvalidAddress, LimitExceeded
from tests.support import id_of
from tests.transports.dns_server import dns_server

ONE, OTHER = (id_of(PrivateKey.generate()) for _ in range(2))
TCP = "/ip4/127.0.0.1/tcp"


@pytest.fixture
def server(monkeypatch):
    with dns_server(monkeypatch, {}) as running:
        yield running


@pytest.fixture(params=["trio", "asyncio"])
def resolve(request, server):
    if request.param == "trio":
        return lambda address: trio.run(resolve_dnsaddr, address)
    return lambda address: asyncio.run(resolve_dnsaddr(address))


def test_only_the_wanted_peers_names_are_followed(server, resolve):
    server.records["all.test"] = [f"/dnsaddr/a.test/p2p/{ONE}", f"/dnsaddr/b.test/p2p/{OTHER}"]
    server.records["a.test"] = [f"{TCP}/1/p2p/{ONE}", f"{TCP}/2/p2p/{OTHER}", f"{TCP}/3"]
    server.records["b.test"] = [f"{TCP}/4/ipfs/{OTHER}"]
    ones = [f"{TCP}/1/p2p/{ONE}", f"{TCP}/3/p2p/{ONE}"]
    assert resolve(f"/dnsaddr/all.test/p2p/{ONE}") == ones
    assert server.queries == ["_dnsaddr.all.test.", "_dnsaddr.a.test."]
    assert resolve("/dnsaddr/ALL.test./") == [*ones, f"{TCP}/4/p2p/{OTHER}"]


def test_a_suffix_keeps_the_addresses_that_end_in_it(server, resolve):
    server.records["a.test"] = [f"{TCP}/1/p2p/{ONE}", f"{TCP}/21/p2p/{ONE}", "/dnsaddr/b.test"]
    server.records["b.test"] = ["/ip6/::1/tcp/1", "/ip6/::1/tcp/1/ws", "/dnsaddr/c.test/tcp/2"]
    address = parse_address(f"/dnsaddr/a.test/tcp/1/p2p/{ONE}")
    assert resolve(f"{address}/p2p/{ONE}") == [f"{TCP}/1/p2p/{ONE}", f"/ip6/::1/tcp/1/p2p/{ONE}"]
    assert "_dnsaddr.c.test." not in server.queries


def test_six_records_come_where_dns_has_only_udp(server, resolve):
    server.records["a.test"] = addresses = [f"{TCP}/{port}/p2p/{ONE}" for port in range(6)]
    assert resolve("/dnsaddr/a.test") == addresses
    assert server.queries == ["_dnsaddr.a.test."]  # a second one would have come over TCP


def test_odd_records_and_dead_names_are_passed_over(server, resolve):
    long = f"/dns4/{'a' * 60}.{'b' * 60}.{'c' * 60}.{'d' * 60}/tcp/1"  # two strings in one record
    server.records["failing.test"] = dns.rcode.SERVFAIL
    server.records["a.test"] = [
        *(b"v=spf1", b"dnsaddr=\xff", "no-slash", f"{TCP}/1\x1b[2J", f"{TCP}/1/p2p/nobody"),
        *("/dnsaddr/gone.test", "/dnsaddr/failing.test", "/dnsaddr/a.test", "/dnsaddr/", long),
    ]
    assert resolve("/dnsaddr/a.test") == [long]
    assert len(set(server.queries)) == 3


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        (dns.rcode.NXDOMAIN, "no TXT record"),
        ([], "no TXT record"),
        (dns.rcode.REFUSED, "cannot look up"),
        pytest.param([f"{TCP}/1/p2p/{OTHER}"], f"no address for {ONE}", id="another peer"),
    ],
)
def test_finding_nothing_says_why(server, resolve, records, cause):
    server.records["a.test"] = records
    with pytest.raises(ConnectionFailed, match=cause):
        resolve(f"/dnsaddr/a.test/p2p/{ONE}")


def test_four_levels_are_followed(server, resolve):
    server.records.update({f"{n}.test": [f"/dnsaddr/{n + 1}.test"] for n in range(4)})
    server.records["4.test"] = [f"{TCP}/1"]
    assert resolve("/dnsaddr/1.test") == [f"{TCP}/1"]
    with pytest.raises(LimitExceeded):
        resolve("/dnsaddr/0.test")


def test_queries_and_addresses_are_limited(server, resolve):
    server.records["wide.test"] = [f"/dnsaddr/{n}.test" for n in range(200)]
    with pytest.raises(LimitExceeded):
        resolve("/dnsaddr/wide.test")
    assert len(set(server.queries)) == MAX_QUERIES
    server.records["many.test"] = [f"{TCP}/{n}" for n in range(300)]
    assert len(resolve("/dnsaddr/many.test")) == MAX_ADDRESSES


@pytest.mark.parametrize("address", ["/dnsaddr/", "/dnsaddr/a..test"])
def test_a_bad_address_asks_nobody(server, resolve, address):
    with pytest.raises(InvalidAddress):
        resolve(address)
    assert not server.queries


async def test_a_trio_too_old_for_dnspython_is_named(server, monkeypatch):
    def too_old(_name):
        raise ImportError("trio not found or too old")

    monkeypatch.setattr("dns.asyncbackend.get_backend", too_old)
    with pytest.raises(ModuleNotFoundError, match="newer Trio"):
        await resolve_dnsaddr("/dnsaddr/node.test")
