"""What `listen`, `dial`, `identify` and `ping` do beyond the library's calls."""

import contextlib
import functools
import json
import re
import subprocess

import pytest
import trio

from p2pident import PeerId, __version__, net
from p2pident._protocols.identify import PROTOCOL_ID as IDENTIFY
from p2pident._protocols.identify import Identify
from p2pident.cli.commands import ping
from p2pident.formats import dump_key
from p2pident.handshake import Extensions, Multistream
from tests.connection.loops import ALICE, BOB, CAROL, Loop, greet
from tests.connection.nodes import QUIC, SWARM_KEY, TCP
from tests.support import id_of, write_secret
from tests.transports.support import web_certificate

YAMUX = "/yamux/1.0.0"
GO_AWAY = bytes([0, 3]) + bytes(10)


@contextlib.contextmanager
def listening(cli, *options):
    path = write_secret(cli.folder / "node.key", dump_key(BOB, "libp2p"))
    command = [*cli.command, "listen", path, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener:
        try:
            yield listener.stdout.readline().strip(), listener
        finally:
            listener.kill()


def test_a_dial_with_no_key_is_someone_new_each_time(cli):
    with listening(cli, "--count", "2") as (address, listener):
        for form in (address, address.split("/p2p/")[0]):
            assert cli.ok("dial", form, "--password-file", "never-read") == str(id_of(BOB))
        assert len(set(map(PeerId.parse, listener.communicate(timeout=60)[0].split()))) == 2


def test_allowed_types(cli):
    options = "--count", "1", "--allow-type", "ecdsa", "--allow-type", "RSA"
    path = write_secret(cli.folder / "carol.key", dump_key(CAROL, "libp2p"))
    with listening(cli, *options) as (address, listener):
        assert "--allow-type" in cli.fails("dial", path, address, "--allow-type", "ed25519")
        assert not trio.run(Loop("trio").is_served, address, ALICE)
        cli.ok("dial", path, address, "--allow-type", "ed25519", "--allow-type", "secp256k1")
        assert listener.communicate(timeout=60)[0] == f"{id_of(CAROL)}\n"


async def test_listen_agrees_on_yamux_either_way_and_then_hangs_up(cli):
    with listening(cli, "--count", "2") as (address, listener), trio.fail_after(60):
        dial = functools.partial(net.dial, ALICE, address)
        async with (
            await dial(extensions=Extensions(stream_muxers=["/mplex/6.7.0", YAMUX])) as early,
            await dial() as late,
        ):
            negotiation = Multistream(["/mplex/6.7.0", YAMUX], initiator=True)
            await late.send_all(negotiation.start())
            while not negotiation.done:
                await late.send_all(negotiation.receive(await late.receive_some()))
            assert early.muxer == negotiation.protocol == YAMUX
            assert await early.receive_some() == await late.receive_some() == GO_AWAY
            assert await early.receive_some() == await late.receive_some() == b""
        assert listener.wait(60) == 0


async def test_dial_needs_no_muxer(cli):
    async with Loop("trio").serving(handler=greet) as address:
        assert await trio.to_thread.run_sync(cli.ok, "dial", address) == str(id_of(BOB))


def test_each_command_works_at_each_address(cli, quick_cli, monkeypatch):
    pair = web_certificate()
    (cli.folder / "web.pem").write_bytes(pair.certificate_pem)
    write_secret(cli.folder / "web.key", pair.private_key_pem)
    monkeypatch.setenv("SSL_CERT_FILE", str(cli.folder / "web.pem"))
    monkeypatch.setattr(ping, "INTERVAL", 0)
    wanted = {"tcp": TCP, "quic-v1": QUIC, "ws": f"{TCP}/ws", "wss": f"{TCP}/tls/sni/node.test/ws"}
    web = "--web-certificate", cli.folder / "web.pem", "--web-key", cli.folder / "web.key"
    with listening(cli, *wanted.values(), *web) as (first, listener):
        addresses = [first, *(listener.stdout.readline().strip() for _ in range(3))]
        for transport, address in zip(wanted, addresses, strict=True):
            assert quick_cli.ok("dial", address) == str(id_of(BOB))
            facts = json.loads(quick_cli.ok("identify", address, "--json", "--security", "tls"))
            assert facts.pop("observed_address").startswith("/ip4/127.0.0.1/")
            assert facts == {
                "peer_id": str(id_of(BOB)),
                "agent": f"p2pident/{__version__}",
                "protocols": ["/ipfs/id/1.0.0", "/ipfs/ping/1.0.0"],
                "addresses": [each.split("/p2p/")[0] for each in addresses],
                "transport": transport,
                "security": "tls",
                "signed_record": True,
            }
            lines = quick_cli.ok("ping", address, "--count", "2").splitlines()
            assert re.fullmatch(rf"32 bytes from {id_of(BOB)}: seq=2 time=[\d.]+ ms", lines[1])
            assert lines[3] == "2 packets transmitted, 2 received, 0% packet loss"


@pytest.mark.parametrize("command", ["dial", "identify", "ping"])
def test_expect_names_the_peer_unless_there_is_a_key(cli, quick_cli, command):
    ours = write_secret(cli.folder / "ours.key", dump_key(ALICE, "libp2p"))
    once = ["--count", "1"] * (command == "ping")
    with listening(cli) as (address, _):
        bare = address.split("/p2p/")[0]
        assert str(id_of(BOB)) in quick_cli.ok(command, bare, "--expect", id_of(BOB), *once)
        assert "expected peer" in quick_cli.fails(command, bare, "--expect", id_of(CAROL))
        assert "different peers" in quick_cli.fails(command, address, "--expect", id_of(CAROL))
        assert str(id_of(BOB)) in quick_cli.ok(command, ours, bare, "--expect", id_of(ALICE), *once)
        assert "our own key" in quick_cli.fails(command, ours, bare, "--expect", id_of(BOB))
    assert "With no KEY, the peer" in " ".join(quick_cli.ok(command, "--help").split())


def test_a_private_network_and_one_handshake(cli, quick_cli):
    right = write_secret(cli.folder / "swarm.key", SWARM_KEY)
    wrong = write_secret(cli.folder / "other.key", SWARM_KEY.replace(b"5a", b"a5"))
    with listening(cli, "--swarm-key", right, "--security", "tls") as (address, _):
        assert re.search(
            "^security +tls$", quick_cli.ok("identify", address, "--swarm-key", right), re.M
        )
        assert "swarm key may differ" in quick_cli.fails("dial", address, "--swarm-key", wrong)
        assert "swarm key" in quick_cli.fails("dial", address)
        line = quick_cli.fails("dial", address, "--swarm-key", right, "--security", "noise")
        assert line.endswith("leave out --security")


async def test_what_a_peer_says_stays_text(cli):
    hostile = "\x1b[2Jx\npeer_id  forged\u202e\x9b"

    async def lie(stream):
        await stream.send_all(Identify(agent=hostile, protocols=[hostile]).encode())

    async with net.listen(BOB, {IDENTIFY: lie}) as node:
        table = await trio.to_thread.run_sync(cli.ok, "identify", node.addresses[0])
        as_json = await trio.to_thread.run_sync(cli.ok, "identify", node.addresses[0], "--json")
    assert [line.split()[0] for line in table.split("\n")].count("peer_id") == 1
    assert all(line.isprintable() for line in (table + as_json).split("\n"))
    assert (json.loads(as_json)["agent"], json.loads(as_json)["signed_record"]) == (hostile, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--timeout", "nan"], "above zero"),
        (["--security", "plaintext"], "noise"),
        (["one.key", "two.key"], "more than one"),
    ],
)
def test_a_dial_that_is_misspelt(quick_cli, arguments, message):
    assert message in quick_cli.fails("dial", *arguments, TCP, status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([f"{TCP}/tls/ws"], "--web-certificate"),
        ([f"{TCP}/tls/ws", "--web-certificate", "node.key"], "no PEM certificate"),
        ([f"{TCP}/tls/ws", "--web-certificate", "absent.pem"], "does not exist"),
        (["/dnsaddr/node.test"], "not listened on"),
        ([f"{QUIC}/webtransport"], "not supported"),
        (["--swarm-key", "node.key"], "/key/swarm/psk/1.0.0/"),
    ],
)
def test_a_listen_that_cannot_start(quick_cli, arguments, message):
    write_secret(quick_cli.folder / "node.key", dump_key(BOB, "libp2p"))
    assert message in quick_cli.fails("listen", "node.key", *arguments)
