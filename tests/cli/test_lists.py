"""Lists of peers: never one ID, and whole with `--lines`."""

import base64
import json
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import errors
from p2pident.cli import lines
from p2pident.cli.reading import Reading
from p2pident.formats import load_key
from p2pident.formats.ethereum import enode, enr
from p2pident.formats.ethereum.endpoint import Endpoint
from p2pident.keys import bare
from p2pident.keys.base import wrap
from tests.cli.pasting import commands_in
from tests.formats.test_halves import SEED, TRUE_ID
from tests.processes import needs_posix
from tests.support import id_of, write_secret

KEYS = [bare.private_key("secp256k1", number.to_bytes(32)) for number in (1, 2, 3)]
IDS = [str(id_of(key)) for key in KEYS]
HERE = [Endpoint("ip4", "127.0.0.1", "tcp", 1)]
KINDS = {
    "IDs": IDS,
    "IDs in hex": [bytes(id_of(key)).hex() for key in KEYS],
    "multiaddrs": [f"/dns4/ipfs/tcp/1/p2p/{each}" for each in IDS],
    "relayed": [f"/ip6/::1/tcp/1/p2p/{TRUE_ID}/p2p-circuit/p2p/{each}" for each in IDS],
    "ENRs": [enr.write(key, HERE, 1) for key in KEYS],
    "enodes": [enode.write(key.public_key, HERE) for key in KEYS],
    "public keys": [key.public_key.to_protobuf().hex() for key in KEYS],
    "private keys": [base64.b64encode(key.to_protobuf()).decode() for key in KEYS],
}
KINDS["mixed"] = [KINDS[kind][at] for at, kind in enumerate(("ENRs", "multiaddrs", "IDs"))]
ADDRESSES = KINDS["multiaddrs"]


def bullets(entries, indent=""):
    return "".join(f"{indent}- {each}  # a node\n" for each in entries)


SHAPES = {
    "lines": lambda x: "# Boot nodes\n\n" + "\r\n".join(x),
    "commas": ",".join,
    "quoted, with commas and lines": lambda x: "".join(f'  "{each}",\n' for each in x),
    "blanks": " ".join,
    "semicolons": "; ".join,
    "an option": lambda x: "--bootnodes=" + ",".join(x),
    "a code block": lambda x: "```\n" + "\n".join(x) + "\n```\n",
    "a variable": lambda x: f"PORT=1\nBOOTNODES={','.join(x)}\n",
    "a JSON list": json.dumps,
    "JSON": lambda x: json.dumps({"name": "a", "bootNodes": x}, indent="\t"),
    "JSON on one line": lambda x: json.dumps({"name": "a", "p2p": {"bootNodes": x}}),
    "a YAML list": bullets,
    "YAML": lambda x: "listen: /ip4/0.0.0.0/tcp/1\np2p:\n  boot:\n" + bullets(x, "  "),
    "YAML records": lambda x: "".join(f"- name: n\n  address: {each}\n" for each in x),
    "TOML": lambda x: f'[p2p]\ndir = "/var/p2p/data"\nboot = {json.dumps(x, indent=2)}\n',
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_list_is_never_one_id(quick_cli, tmp_path, kind, shape):
    write_secret(tmp_path / "my list", SHAPES[shape](KINDS[kind]).encode())
    assert quick_cli.ok("id", "--lines", "my list").split() == IDS
    refusal = quick_cli.fails("id", "my list")
    assert "--lines" in refusal
    assert "damaged" not in refusal


@needs_posix
@pytest.mark.parametrize("shape", ["commas", "JSON", "YAML"])
@pytest.mark.parametrize("kind", ["multiaddrs", "ENRs"])
def test_the_refusal_gives_a_command_that_works(quick_cli, tmp_path, kind, shape):
    (tmp_path / "my list").write_text(SHAPES[shape](KINDS[kind]))
    (command,) = commands_in(quick_cli.fails("id", "my list"))
    assert quick_cli.ok(*command).split() == IDS


@pytest.mark.parametrize("joint", [",", "\n", " ", ""])
def test_no_command_takes_a_list_for_its_last_peer(quick_cli, joint):
    pasted = joint.join(ADDRESSES)
    for arguments in (
        ["id", pasted, "--expect", IDS[-1]],
        ["id", IDS[-1], "--expect", pasted],
        ["inspect", pasted],
        ["convert", pasted, "--to", "did-key"],
    ):
        assert "--lines" in quick_cli.fails(*arguments)
    assert not joint or quick_cli.ok("id", "--lines", pasted).split() == IDS


@pytest.mark.parametrize("kind", ["ENRs", "enodes", "public keys", "private keys"])
@pytest.mark.parametrize("format", [None, "libp2p"])
def test_the_library_refuses_a_list_of_keys_too(kind, format):
    with pytest.raises(errors.AmbiguousKey, match="list of 3"):
        load_key("\n".join(KINDS[kind]), format=format)


@given(st.integers(1, len(KINDS["relayed"][0]) - 1))
@settings(derandomize=True, max_examples=200)
def test_one_address_that_was_wrapped_is_no_list(quick_cli, at):
    address = KINDS["relayed"][0]
    assert quick_cli.ok("id", f"{address[:at]}\n{address[at:]}") == IDS[0]


@pytest.mark.parametrize(
    ("text", "options", "place"),
    [
        (f"\n{IDS[0]},nonsense,{IDS[1]}", [], "line 2"),
        (f"\n{ADDRESSES[0]} {ADDRESSES[2][:-1]} {IDS[1]}", [], "line 2"),
        (json.dumps({"a": [IDS[0], None, IDS[1]]}, indent=1), ["--field", "a"], "entry 2"),
    ],
)
def test_a_bad_entry_is_reported_and_not_dropped(quick_cli, text, options, place):
    done = quick_cli.run("id", "--lines", "-", *options, stdin=text.encode())
    assert (done.returncode, done.stdout.decode().split()) == (1, IDS[:2])
    assert [line.split(": ")[1] for line in done.stderr.decode().splitlines()] == [place]


def test_field_picks_one_of_several_lists(quick_cli):
    spec = json.dumps({"a": {"boot": ADDRESSES[:1]}, "boot": ADDRESSES[1:], "none": []}).encode()
    command = "id", "--lines", "-"
    assert "--field a.boot or --field boot" in quick_cli.fails(*command, stdin=spec)
    assert quick_cli.ok(*command, "--field", "boot", stdin=spec).split() == IDS[1:]
    assert quick_cli.ok(*command, "--field", "a", stdin=spec) == IDS[0]
    assert "missing or empty" in quick_cli.fails(*command, "--field", "none", stdin=spec)
    assert "does not parse" in quick_cli.fails(*command, stdin=spec[:-9])


def test_a_broken_document_gives_no_part_of_its_list(quick_cli):
    toml = f'name = "a"\nboot = ["{IDS[0]}",\n  "{IDS[1]}"]\n'
    command = "id", "--lines", "-"
    assert quick_cli.ok(*command, stdin=toml.replace(" ", "\u00a0").encode()).split() == IDS[:2]
    assert "TOML" in quick_cli.fails(*command, stdin=f"{toml}stray\n".encode())
    assert "YAML" in quick_cli.fails(*command, stdin=f"a: 1\nboot:\n\t- {IDS[0]}\n".encode())


@pytest.mark.parametrize("indent", [None, 2])
def test_a_chain_spec_with_its_whole_state(quick_cli, tmp_path, indent):
    state = {f"0x{number:064x}": "0x00" for number in range(30_000)}
    spec = json.dumps(
        {"bootNodes": ADDRESSES, "genesis": {"raw": state, "code" * 30: [0] * 10**5}}, indent=indent
    )
    (tmp_path / "spec.json").write_text(spec)
    assert quick_cli.ok("id", "--lines", "spec.json", "--field", "bootNodes").split() == IDS
    assert "--lines" in quick_cli.fails("id", "spec.json")


def test_a_document_past_a_limit(quick_cli, monkeypatch):
    aliases = "".join(f"n{n + 1}: &n{n + 1} [*n{n}, *n{n}, *n{n}]\n" for n in range(25))
    bomb = f"n0: &n0 [{IDS[0]}]\n{aliases}".encode()
    assert "limit" in quick_cli.fails("id", "--lines", "-", "--field", "n0", stdin=bomb)
    monkeypatch.setattr(lines, "_MAX_JSON", 100)
    spec = SHAPES["JSON"](IDS).encode()
    assert "limit" in quick_cli.fails("id", "--lines", "-", "--field", "bootNodes", stdin=spec)


@pytest.mark.parametrize(
    "piece", ["/", "=/", ",", " /ip", "12D3Koo ", "\n/", "a: ", "[", "https://"]
)
def test_a_megabyte_of_one_thing_is_refused_or_read(quick_cli, piece):
    data = (f"{IDS[0]} " + piece * (2**20 // len(piece) - 60)).encode()
    done = quick_cli.run("id", "-", stdin=data)
    assert done.stdout.decode().strip() == IDS[0] or "; " in done.stderr.decode()
    assert b"report this bug" not in done.stderr


def test_each_line_may_be_a_document_of_its_own(quick_cli):
    messages = "".join(json.dumps({"from": each, "to": TRUE_ID}) + "\n" for each in IDS).encode()
    assert quick_cli.ok("id", "--lines", "-", "--field", "from", stdin=messages).split() == IDS
    variables = "".join(f"KEY{n}={x}\n" for n, x in enumerate(KINDS["private keys"])).encode()
    assert quick_cli.ok("id", "--lines", "-", stdin=variables).split() == IDS


@pytest.mark.parametrize(
    "shape", ["SEEDS={0},{0}", 'a = 1\nprivate_keys = ["{0}", "{0}"]', "secret: {0}\nseed: {0}"]
)
def test_seeds_in_a_list_are_not_read_as_public_keys(quick_cli, shape):
    text = shape.format(base64.b64encode(wrap(1, SEED)).decode())
    assert quick_cli.ok("id", "--lines", "-", stdin=text.encode()).split() == [TRUE_ID] * 2


@pytest.mark.parametrize("joint", ["\n", ",", "\n- "])
def test_a_plain_list_takes_constant_memory(tmp_path, joint):
    (tmp_path / "list").write_text(joint.join(ADDRESSES * 40_000))
    tracemalloc.start()
    with lines.opened(str(tmp_path / "list"), Reading(None, None, None)) as batches:
        count = sum(batch.text.count("/p2p/") for batch in batches if batch)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (count, peak < 2**21) == (120_000, True)


def test_the_lists_of_public_reports(quick_cli, vectors):
    index = json.loads((vectors / "pasted/index.json").read_text())
    for case in ("chainspec-bootnodes", "enr-list-called-damaged", "multiaddr-list-last-id"):
        right = index[case]["right"]
        for path in (vectors / "pasted" / case).iterdir():
            assert "--lines" in quick_cli.fails("id", path)
            assert quick_cli.ok("id", "--lines", path).split() == right.get("ids", right.get("all"))
