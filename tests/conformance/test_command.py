"""The command, its reports and its adapters."""

import json
import re
import shlex
import socket
import sys
from xml.etree import ElementTree

import pytest
import trio

from p2pident import net
from p2pident.conformance import adapter, report, specs, yamux
from p2pident.conformance.adapter import Adapter, AdapterFailed, Refused, Reply
from p2pident.conformance.case import Failed, Inconclusive, NotApplicable
from p2pident.conformance.specs import STACK
from p2pident.conformance.specs.routing_records import ADDRESSES
from p2pident.errors import P2PIdentError
from p2pident.keys import PrivateKey
from p2pident.records import PeerRecord
from tests.conformance.conftest import but_for_passes, run_case
from tests.conformance.flawed import FlawedAdapter, FlawedNode
from tests.support import id_of

HOSTILE = "\x1b[2J\r\npass  MUST  forged\0</failure>]]>\u202e\ud800\uffff"
EMPTY = "noise/handshake-payload/empty-signature"
SPEC = "https://github.com/libp2p/specs/blob/master/noise/README.md#the-libp2p-handshake-payload"
WRONG_HEADER = "connections/multistream-select/wrong-header"


def python(program):
    return [sys.executable, "-c", program]


async def test_a_failure_in_each_report(cli, nursery):
    address = await FlawedNode("lets the signature be empty").listen(nursery)
    only = ("--only", EMPTY, "--only", "peer-ids/keys/")
    arguments = ("conform", address, *only, "--json", "r.json", "--junit", "r.xml")
    (cli.folder / "r.json").write_bytes(report.as_json([], strict=False))
    (cli.folder / "r.xml").write_bytes(report.as_junit([], strict=False))
    done = await trio.to_thread.run_sync(cli.run, *arguments)
    assert (done.returncode, done.stderr) == (1, b"")
    assert done.stdout.decode().splitlines() == [
        "pass          MUST    peer-ids/keys/own-key-is-canonical",
        f"FAIL          MUST    {EMPTY}",
        "    sent:     an identity_sig of no bytes",
        "    expected: it hangs up, without answering inside the encrypted channel",
        "    seen:     it accepted us, and answered inside the encrypted channel",
        f"    rule:     {specs.noise.payload.rule}",
        f"    spec:     {SPEC}",
        "",
        "To accept these failures for now, add them to a --known-failures file:",
        EMPTY,
        "",
        "1 pass, 1 fail, 0 inconclusive, 0 info",
    ]
    document = json.loads((cli.folder / "r.json").read_text())
    assert [case["verdict"] for case in document["cases"]] == ["pass", "fail"]
    assert (document["exit_status"], document["summary"]["fail"]) == (1, 1)
    suite = ElementTree.parse(cli.folder / "r.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite.find("testcase[failure]").get("name") == EMPTY
    assert document["cases"][1]["spec"] == SPEC
    assert SPEC in suite.find("testcase/failure").text
    assert document["cases"][0]["spec"] in suite.find("testcase/system-out").text


def test_every_case_gives_its_rule_and_its_section():
    for case in [*specs.ADAPTER, *specs.HTTP]:
        assert re.fullmatch(r".{30,200}\.", case.rule), case.name
        assert re.fullmatch(r"https://github.com/libp2p/specs/\S+\.md#[a-z0-9-]+", case.spec)


@pytest.mark.parametrize(("flags", "status"), [((), 0), (("--strict",), 1)])
async def test_a_should_binds_only_with_strict(cli, nursery, flags, status):
    address = await FlawedNode("takes any header").listen(nursery)
    arguments = ("conform", address, "--only", WRONG_HEADER, "--junit", "-", *flags)
    done = await trio.to_thread.run_sync(cli.run, *arguments)
    assert (done.returncode, b"FAIL" in done.stderr) == (status, True)
    assert ElementTree.fromstring(done.stdout).find("testsuite").get("failures") == str(status)


def test_the_list(cli):
    names = [line.split()[0] for line in cli.ok("conform", "--list").splitlines()]
    assert len(names) >= 35
    assert [[case.name for case in specs.select(specs.LISTENER, [name])] for name in names] == [
        [n] for n in names
    ]
    every = [case.name for case in specs.ADAPTER]
    assert len(set(every)) == len(every) > len(names)


def test_wrong_usage(quick_cli):
    cli = quick_cli
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"/ip4/127.0.0.1/tcp/{unheard.getsockname()[1]}"
        (cli.folder / "node.key").write_text("a key")
        assert "cannot reach" in cli.fails("conform", address)
        assert "no case is named" in cli.fails("conform", address, "--only", "noise/x")
        assert "no earlier report" in cli.fails("conform", address, "--json", "node.key")
        assert "does not exist" in cli.fails("conform", address, "--junit", "absent/r.xml")
        assert "of its own" in cli.fails("conform", address, "--json=r", "--junit=./r", status=2)
        assert "either" in cli.fails("conform", address, "--peer", "x", status=2)
        assert "no case is named" in cli.fails("conform", address, "--only", "http")
        url = address.replace("/ip4/", "http://").replace("/tcp/", ":")
        assert "to a URL" in cli.fails("conform", url, "--security", "tls", status=2)
    (swarm_key := cli.folder / "swarm.key").write_text(f"/key/swarm/psk/1.0.0/\n/base16/\n{0:064}")
    assert "not --peer" in cli.fails("conform", "--peer=x", "--swarm-key=swarm.key", status=2)
    swarm_key.unlink()
    assert "either" in cli.fails("conform", status=2)
    assert "quotation" in cli.fails("conform", "--peer", "'", status=2)
    assert "cannot be run" in cli.fails("conform", "--peer", "./absent")
    assert [path.read_text() for path in cli.folder.iterdir()] == ["a key"]


def test_an_adapters_text_is_escaped(cli):
    command = python(r"import sys; sys.exit('\x1b[2Jgone\nfor good')")
    assert r"saying: \x1b[2Jgone" in cli.fails("conform", "--peer", shlex.join(command))


@pytest.mark.parametrize(
    ("finding", "status", "tag"),
    [(Failed, 1, "failure"), (Inconclusive, 3, "error"), (NotApplicable, 3, "skipped")],
)
async def test_a_nodes_text_stays_text(finding, status, tag):
    async def check(_):
        raise finding(HOSTILE * 1000)

    results = [await run_case(specs.LISTENER[0]._replace(check=check), None)]
    assert report.exit_status(results, strict=False) == status
    assert all(line.isprintable() and len(line) < 2000 for line in report.lines(results[0]))
    seen = json.loads(report.as_json(results, strict=False))["cases"][0]["seen"]
    assert seen.isprintable()
    assert seen.startswith(r"\x1b[2J\r\npass")
    suite = ElementTree.fromstring(report.as_junit(results, strict=False)).find("testsuite")
    assert f"seen: {seen}\n" in suite[0].find(tag).text


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("while True: print('Listening...')", "no JSON object"),
        ("print('[' * 100_000)", "no JSON object"),
        ("print('[]')", "no JSON object"),
        ("pass", "ended during start"),
        ("import time; time.sleep(60)", "did not answer start"),
    ],
)
def test_a_broken_adapter(monkeypatch, program, cause):
    monkeypatch.setattr(adapter, "_REPLY_TIMEOUT", 0.2 if "sleep" in program else 60)
    with Adapter(python(program)) as broken:
        for _ in range(2):
            with pytest.raises(AdapterFailed, match=cause):
                broken.call("start")


class RecordAdapter:
    def __init__(self, legacy, opens):
        self.legacy, self.opens = legacy, opens

    async def ask(self, op, private_key=None, addresses=None, envelope=None):
        if op == "seal_record":
            key = PrivateKey.from_protobuf(private_key)
            sealed = PeerRecord(id_of(key), addresses).seal(key, legacy=self.legacy)
            return Reply(envelope=sealed.hex())
        try:
            record = PeerRecord.open(envelope)
        except P2PIdentError as error:
            if self.opens == "anything":
                return Reply()
            raise Refused(error) from None
        if self.opens == "nothing":
            raise Refused("no")
        return Reply(peer_id=str(record.peer_id), seq=record.seq, addresses=ADDRESSES)


FORGED = ("damaged-signature", "altered-address", "another-signer", "another-domain")


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize(
    ("opens", "verdicts"),
    [
        ("valid ones", {}),
        ("anything", dict.fromkeys(FORGED, "fail")),
        ("nothing", {"sound-record": "fail", **dict.fromkeys(FORGED, "inconclusive")}),
    ],
)
async def test_records(legacy, opens, verdicts):
    stack = RecordAdapter(legacy, opens)
    results = [await run_case(case, stack) for case in STACK if "routing-records" in case.name]
    assert but_for_passes(results) == verdicts


async def test_a_stack_that_ignores_the_id_or_misnames_itself(nursery):
    class Careless(FlawedAdapter):
        async def ask(self, op, **fields):
            reply = await super().ask(op, **fields)
            return Reply(reply, peer_id=self.name or str(id_of(self.node.key)))

    stack = Careless(nursery)
    stack.name = None
    (wrong_id,) = specs.select(STACK, ["stack/connections"])
    assert (
        await run_case(wrong_id, stack)
    ).seen == "it accepted another peer than the expected one"
    stack.name = "somebody"
    result = await run_case(STACK[1], stack)
    assert (result.verdict, "the ID that it gives itself" in result.seen) == ("fail", True)


@pytest.mark.parametrize("verdict", ["pass", "fail"])
async def test_a_stack_that_checks_the_id_after_the_handshake(verdict):
    class Late:
        async def ask(self, op, private_key=None, address=None):
            if op == "start":
                self.key = PrivateKey.from_protobuf(private_key)
                return Reply(peer_id=str(id_of(self.key)), address="unused")
            self.stream = await net.dial(self.key, address.partition("/p2p/")[0])
            if not address.endswith(str(self.stream.remote_peer_id)):
                await self.stream.transport_stream.send_eof()
                async for _ in self.stream:
                    pass
                raise Refused("another peer")
            if verdict == "pass":
                await yamux.ping(self.stream, initiator=True)
            else:
                await self.stream.send_all(b"no multistream")
            return Reply()

    (wrong_id,) = specs.select(STACK, ["stack/connections"])
    assert (await run_case(wrong_id, Late())).verdict == verdict
