"""`dial --lines`, and the verdicts of `--json`. Every address is a socket of the test's own."""

import contextlib
import functools
import json
import socket

import pytest
import trio

from p2pident import net
from p2pident._connection import entry
from p2pident.cli.commands import dial, ping
from p2pident.formats import dump_key
from p2pident.formats.ethereum import enr
from p2pident.formats.ethereum.endpoint import Endpoint
from tests.cli.test_swarm_key import CLEAN, REFUSED_BY_GO
from tests.support import PASSWORD, id_of, key_of, write_secret

KEY, OTHER = key_of("secp256k1"), key_of("ed25519")
ID = str(id_of(KEY))


async def run(cli, *arguments, **options):
    done = await trio.to_thread.run_sync(functools.partial(cli.run, *arguments, **options))
    return done.returncode, done.stdout.decode().splitlines(), done.stderr.decode()


def at(port, peer=ID):
    return f"/ip4/127.0.0.1/tcp/{port}/p2p/{peer}"


def record(**ports):
    return enr.write(KEY, [Endpoint("ip4", "127.0.0.1", *each) for each in ports.items()], 1)


@contextlib.asynccontextmanager
async def serving(handler):
    async with trio.open_nursery() as nursery:
        serve = functools.partial(trio.serve_tcp, handler, 0, host="127.0.0.1")
        (listener,) = await nursery.start(serve)
        yield listener.socket.getsockname()[1]
        nursery.cancel_scope.cancel()


async def hang_up(stream):
    with contextlib.suppress(trio.BrokenResourceError):
        await stream.receive_some()
        await stream.send_eof()
        async for _ in stream:
            pass


@contextlib.asynccontextmanager
async def entries():
    """Each with its verdict."""
    async with net.listen(KEY) as node, serving(hang_up) as rude:
        port = int(node.addresses[0].value_for_protocol("tcp"))
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            yield {
                at(port): "ok",
                at(closed.getsockname()[1]): "unreachable",
                at(port, id_of(OTHER)): "wrong-peer",
                at(rude): "refused",
                record(tcp=port, udp=port): "ok",
                record(quic=closed.getsockname()[1], tcp=port): "ok",
                at(port).replace("tcp", "tpc"): "invalid",
                at(port)[:-1]: "invalid",
                record(udp=port): "invalid",
                record(tcp=port)[:-4]: "invalid",
                f"/ip4/127.0.0.1/udp/{port}/webrtc-direct": "invalid",
            }


async def test_a_verdict_on_each_entry_in_order(quick_cli):
    secret = dump_key(OTHER, "libp2p-base64").decode()
    async with entries() as wanted:
        listed = "\n".join([*wanted, secret]).encode()
        status, printed, _ = await run(quick_cli, "dial", "--lines", "-", stdin=listed)
        assert [line.split()[:2] for line in printed[:-1]] == [[v, k] for k, v in wanted.items()]
        assert (status, printed[-1].split()[:3]) == (1, ["invalid", "line", "12"])
        status, in_json, _ = await run(quick_cli, "dial", "--lines", "-", "--json", stdin=listed)
    verdicts = list(map(json.loads, in_json))
    assert [(x["address"], x["result"]) for x in verdicts] == [*wanted.items(), (None, "invalid")]
    assert [x["peer_id"] for x in verdicts] == [
        ID if x["error"] is None else None for x in verdicts
    ]
    assert (status, secret[10:30] in "".join(printed + in_json)) == (1, False)


@pytest.mark.parametrize("command", [["dial"], ["identify"], ["ping", "--count", "1"]], ids=min)
async def test_json_of_one_node(quick_cli, command):
    async with entries() as wanted:
        for address, result in wanted.items():
            status, printed, said = await run(quick_cli, *command, address, "--json")
            assert json.loads("".join(printed)).get("result", "ok") == result, said
            assert (status, said.count("\n")) == ((0, 0) if result == "ok" else (1, 1))


async def test_a_list_in_a_document_with_our_own_key(quick_cli, tmp_path):
    write_secret(tmp_path / "key", dump_key(OTHER, "js-keychain", PASSWORD))
    (tmp_path / "swarm.key").write_bytes(REFUSED_BY_GO["UTF-16"])
    async with net.listen(KEY, swarm_key=CLEAN.encode()) as node:
        spec = {"boot": [str(node.addresses[0])] * 3, "other": [ID]}
        (tmp_path / "spec.json").write_text(json.dumps(spec))
        command = "dial", "key", "--lines", "spec.json", "--field=boot", "--swarm-key=swarm.key"
        status, printed, said = await run(quick_cli, *command, password=PASSWORD)
        assert (status, [line.split()[0] for line in printed]) == (0, ["ok"] * 3)
        assert said.count("Kubo") == 1
        for arguments in (command, ["dial", "key", node.addresses[0]]):
            assert (await run(quick_cli, *arguments, "--json", password="wrong"))[:2] == (1, [])


async def test_dials_are_bounded_and_a_silent_node_is_unreachable(quick_cli, monkeypatch):
    monkeypatch.setattr(dial, "MAX_DIALS", 3)
    arrivals = []

    async def stay_silent(stream):
        arrivals.append(trio.current_time())
        await trio.sleep_forever()

    async with serving(stay_silent) as port:
        listed = ",".join([f"/ip4/127.0.0.1/tcp/{port}/ws"] * 4).encode()
        _, printed, _ = await run(quick_cli, "dial", "--lines", "-", "--timeout=1", stdin=listed)
    assert [line.split()[0] for line in printed] == ["unreachable"] * 4
    assert arrivals[2] - arrivals[0] < 0.5 < arrivals[3] - arrivals[0]


@pytest.mark.parametrize(("ending", "security"), [("", "noise"), ("/ws", "tls")])
async def test_a_proof_is_enough_where_no_muxer_is_shared(quick_cli, monkeypatch, ending, security):
    address = f"/ip4/127.0.0.1/tcp/0{ending}"
    async with net.listen(KEY, {}, address, security=security, muxers="mplex") as node:
        only_yamux = entry.muxer_protocols("yamux", initiator=True)
        monkeypatch.setattr(entry, "muxer_protocols", lambda *_, **__: only_yamux)
        for command, result in (("dial", "ok"), ("identify", "refused")):
            _, printed, _ = await run(quick_cli, command, node.addresses[0], "--json")
            assert json.loads(printed[0])["result"] == result


async def test_dial_cannot_know_that_our_key_is_refused_but_ping_can(quick_cli):
    async with net.listen(KEY, admit=[]) as node:
        for command, result in (("dial", "ok"), ("ping", "refused"), ("identify", "refused")):
            _, printed, _ = await run(quick_cli, command, node.addresses[0], "--json")
            assert json.loads(printed[0])["result"] == result


async def test_ping_gives_a_line_for_each_answer_until_they_stop(quick_cli, monkeypatch):
    monkeypatch.setattr(ping, "INTERVAL", 0)
    answered = []

    async def answer_twice(stream):
        if len(answered) < 2:
            answered.append(await stream.send_all(await stream.receive_some()))

    async with net.listen(KEY, {"/ipfs/ping/1.0.0": answer_twice}) as node:
        status, printed, _ = await run(quick_cli, "ping", node.addresses[0], "--json")
    results = [(each["result"], each.get("sequence")) for each in map(json.loads, printed)]
    assert (status, results) == (1, [("ok", 1), ("ok", 2), ("unreachable", None)])


def test_a_list_where_one_node_is_wanted_and_an_empty_one(quick_cli, tmp_path):
    (tmp_path / "list").write_text("# none\n")
    for argument in (f"{at(1)},{at(1)}", "list", tmp_path / "list"):
        assert "--lines" in quick_cli.fails("dial", argument)
    assert "empty" in quick_cli.fails("dial", "--lines", "list")
    assert "does not exist" in quick_cli.fails("dial", "--lines", "absent")
