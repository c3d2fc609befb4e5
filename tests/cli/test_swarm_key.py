"""The `swarm-key` command, and what the others say of a swarm key."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from p2pident._protocols import pnet
from p2pident.errors import CompatibilityWarning
from tests.cli.pasting import commands_in
from tests.processes import needs_posix
from tests.support import IS_POSIX, contents, mode_of

KEY = bytes(range(32))
CLEAN = f"/key/swarm/psk/1.0.0/\n/base16/\n{KEY.hex()}\n"
# Kubo 0.40.1 logs this for that file.
FINGERPRINT = "41dfbf48d882a8ee665983adfa7a48f7"
REFUSED_BY_GO = {
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "indented": CLEAN.replace("\n", "\n  ").encode(),
    "zero-width space": CLEAN.replace("\n", "\u200b\n").encode(),
    "spelled out": CLEAN.replace("\n", "\\n").encode(),
    "three lines": f"# ours\n{CLEAN}".encode(),
}


def test_a_key_is_created_once(quick_cli, tmp_path):
    fingerprint = quick_cli.ok("swarm-key", "new/swarm.key")
    before = contents(tmp_path)
    assert quick_cli.ok("swarm-key", "new/swarm.key") == fingerprint
    assert contents(tmp_path) == before
    assert pnet.fingerprint(pnet.parse_swarm_key(before["swarm.key"])) == fingerprint
    assert not IS_POSIX or mode_of(tmp_path / "new/swarm.key") == 0o600
    assert quick_cli.ok("swarm-key", "other.key") != fingerprint


def test_processes_that_race_get_one_key(cli):
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(lambda _: cli.ok("swarm-key", "swarm.key"), range(3)))) == 1


@needs_posix
@pytest.mark.parametrize("cause", REFUSED_BY_GO)
def test_a_file_that_kubo_refuses_is_named_and_mended(quick_cli, tmp_path, cause):
    (path := tmp_path / "my swarm.key").write_bytes(REFUSED_BY_GO[cause])
    path.chmod(0o640)
    with pytest.warns(CompatibilityWarning, match=f"Kubo.*{cause}"):
        assert pnet.parse_swarm_key(path.read_bytes()) == KEY
    done = quick_cli.run("swarm-key", path.name)
    assert (done.stdout.decode().strip(), cause in done.stderr.decode()) == (FINGERPRINT, True)
    assert path.read_bytes() == REFUSED_BY_GO[cause]
    (mend,) = commands_in(done.stderr.decode())
    assert quick_cli.ok(*mend) == FINGERPRINT
    assert (path.read_text(), mode_of(path)) == (CLEAN, 0o640)


@pytest.mark.parametrize(
    "source",
    [
        *REFUSED_BY_GO.values(),
        KEY.hex().upper().encode("utf-16"),
        f"0x{KEY.hex()}\n".encode(),
        CLEAN.replace("\n", "").encode(),
        CLEAN.split("\n", 1)[1].encode(),
        b"/key/swarm/psk/1.0.0/\n/bin/\n" + KEY,
        b"/key/swarm/psk/1.0.0/\n/base64/\n" + base64.b64encode(KEY),
        json.dumps({"cluster": {"secret": KEY.hex()}, "api": {"secret": "1" * 64}}).encode(),
        f"PORT=1\nexport CLUSTER_SECRET={KEY.hex()}\n".encode(),
        f"ipfs:\n  environment:\n    IPFS_SWARM_KEY: {json.dumps(CLEAN)}\n".encode(),
    ],
)
def test_import(quick_cli, tmp_path, source):
    for _ in range(2):
        assert quick_cli.ok("swarm-key", "swarm.key", "--import", "-", stdin=source) == FINGERPRINT
    assert contents(tmp_path) == {"swarm.key": CLEAN.encode()}


@pytest.mark.parametrize(
    "source",
    [
        "",
        KEY.hex()[:-2],
        KEY.hex() * 2,
        CLEAN.replace("base16", "base64"),
        f"NODE_KEY={KEY.hex()}\nPORT=1",
        json.dumps({"cluster": {"peername": "a cluster with no secret", "secret": ""}}),
    ],
)
def test_what_is_no_swarm_key_is_neither_imported_nor_replaced(quick_cli, tmp_path, source):
    (tmp_path / "source").write_text(source)
    for arguments in (["swarm.key", "--import", "source"], ["source"]):
        assert KEY.hex()[:8] not in quick_cli.fails("swarm-key", *arguments)
    assert contents(tmp_path) == {"source": source.encode()}


@needs_posix
def test_import_loses_nothing(quick_cli, tmp_path):
    quick_cli.ok("swarm-key", "other.key")
    (tmp_path / "service.json").write_text(json.dumps({"cluster": {"secret": KEY.hex()}}))
    before = contents(tmp_path)
    for file in before:
        assert "left as it is" in quick_cli.fails("swarm-key", file, "--import", "service.json")
    refusal = quick_cli.fails("swarm-key", "new.key", "--import", KEY.hex())
    assert ("history" in refusal, KEY.hex()[:8] in refusal) == (True, False)
    assert contents(tmp_path) == before
    (command,) = commands_in(quick_cli.fails("swarm-key", "service.json"))
    assert quick_cli.ok(*command) == FINGERPRINT


def test_init_warns_of_kubos_file_name(quick_cli):
    done = quick_cli.run("init", "repo/swarm.key", "--no-password")
    assert (done.returncode, b"Kubo" in done.stderr, b"swarm-key" in done.stderr) == (0, True, True)


def test_the_swarm_keys_of_public_reports(quick_cli, tmp_path, vectors):
    folder = vectors / "pasted"
    right = json.loads((folder / "index.json").read_text())["swarm-key-fingerprint"]["right"]
    assert quick_cli.ok("swarm-key", folder / "swarm-key-fingerprint/swarm.key") in right.values()
    for source, clean in (
        ("swarm-key-utf16/swarm.key", "good.key"),
        ("cluster-secret/service.json", "node-swarm.key"),
        ("cluster-secret/secret.txt", "node-swarm.key"),
    ):
        quick_cli.ok("swarm-key", clean, "--import", folder / source)
        assert (tmp_path / clean).read_bytes() == (folder / source).with_name(clean).read_bytes()
