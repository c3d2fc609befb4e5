"""Private networks, WebSocket and /dnsaddr between whole nodes, where the two ends differ."""

import pytest

from p2pident import errors
from tests.connection.loops import BOB, CAROL
from tests.connection.nodes import QUIC, SWARM_KEY, TCP, on_routes
from tests.support import id_of
from tests.transports.dns_server import dns_server
from tests.transports.support import web_contexts

OTHER_KEY = SWARM_KEY.replace(b"5a", b"a5")


async def fails(nodes, address, error, cause, **options):
    with pytest.raises(error, match=cause):
        async with nodes.connect(address, timeout=30, **options):
            pass


@on_routes("noise", "tls", "ws")
@pytest.mark.parametrize(
    ("listeners", "dialers"),
    [(SWARM_KEY, OTHER_KEY), (SWARM_KEY, None), (None, SWARM_KEY)],
    ids=["another", "none", "unwanted"],
)
async def test_a_swarm_key_that_differs_is_named(nodes, listeners, dialers):
    async with nodes.listen(swarm_key=listeners) as address:
        await fails(nodes, address, errors.P2PIdentError, "swarm.key", swarm_key=dialers)
        async with nodes.connect(address, swarm_key=listeners) as connection:
            assert await nodes.echoes(connection)


@on_routes("private")
async def test_a_private_network_has_no_quic(nodes):
    await fails(nodes, QUIC, errors.InvalidAddress, "private network")
    with pytest.raises(errors.InvalidAddress, match="private network"):
        async with nodes.listen(address=[TCP, QUIC]):
            pass


@on_routes("noise")
@pytest.mark.parametrize(
    ("listens", "dials"),
    [("", "/ws"), ("", "/wss"), ("/ws", ""), ("/ws", "/wss"), ("/wss", ""), ("/wss", "/ws")],
)
async def test_the_wrong_transport_for_a_port_fails_at_once(nodes, listens, dials):
    async with nodes.listen(address=TCP + listens, ssl_context=web_contexts()[1]) as address:
        address = "/".join(address.split("/")[:5]) + dials
        await fails(nodes, address, errors.P2PIdentError, "/ws", ssl_context=web_contexts()[0])


@on_routes("noise")
async def test_a_dnsaddr_leads_past_dead_unusable_and_wrong_addresses(nodes, monkeypatch):
    async with nodes.listen(address=QUIC) as address, nodes.listen(key=CAROL) as impostor:
        unusable, stolen = f"{QUIC}/webtransport", impostor.partition("/p2p/")[0]
        async with nodes.listen() as dead:
            pass
        with dns_server(monkeypatch, {"node.test": [unusable, dead, stolen, address]}):
            async with nodes.connect(f"/dnsaddr/node.test/p2p/{id_of(BOB)}") as connection:
                assert (connection.remote_peer_id, connection.transport) == (id_of(BOB), "quic-v1")
