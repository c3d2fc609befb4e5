"""What `listen` and `dial` do beyond the library's calls."""

import contextlib
import functools
import subprocess

import pytest
import trio

from p2pident import PeerId, net
from p2pident.formats import dump_key
from p2pident.handshake import Extensions, Multistream
from tests.connection.loops import ALICE, BOB, CAROL, Loop
from tests.support import id_of, write_secret

YAMUX = "/yamux/1.0.0"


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
            assert await early.receive_some() == await late.receive_some() == b""
        assert listener.wait(60) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--timeout", "nan"], "above zero"),
        (["--expect", id_of(BOB)], "/p2p/ID"),
        (["one.key", "two.key"], "more than one"),
    ],
)
def test_a_dial_that_is_misspelt(cli, arguments, message):
    assert message in cli.fails("dial", *arguments, "/ip4/127.0.0.1/tcp/0", status=2)
