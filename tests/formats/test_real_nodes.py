"""The files and data folders that real programs wrote."""

import json
import shutil

import pytest

from p2pident import store
from p2pident.formats import dump_key, load_key
from p2pident.formats.programs.table import PROGRAMS
from tests.support import id_of


@pytest.fixture
def nodes(vectors, tmp_path):
    """The index, with the files copied to where the command runs, under private modes."""
    shutil.copytree(vectors / "nodes", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for path in (tmp_path, *tmp_path.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    return json.loads((tmp_path / "index.json").read_text(encoding="utf-8"))


def is_as_wanted(cli, entry, path):
    lines = ["--lines"] * (entry["want"] == "lines")
    done = cli.run("id", path, *lines, password=entry["password"] or "")
    printed, said = done.stdout.decode().split(), done.stderr.decode()
    is_right, is_refused = (done.returncode, printed) == (0, [entry["peer_id"]]), not printed
    match entry["want"]:
        case "id":
            return is_right and not said
        case "lines":
            return (printed, said) == (entry["all_peer_ids"], "")
        case "hashed":
            hashed = cli.run("id", path, "--as", "hashed").stdout.decode().strip()
            return len(printed) == 1 and not is_right and hashed == entry["peer_id"] in said
        case "id-or-cause":
            return is_right or (is_refused and "`" in said and "password" not in said)
        case "ambiguous":
            return "--from py-libp2p" in said or (is_refused and "--from" in said)


def test_every_file(nodes, quick_cli):
    assert len(nodes) >= 107
    assert [x["path"] for x in nodes if not is_as_wanted(quick_cli, x, x["path"])] == []


def test_every_folder(nodes, quick_cli, tmp_path):
    folders = {x["folder"]: x for x in nodes if x["folder"] and x["private"]}
    assert len(folders) >= 30
    before = sorted(tmp_path.rglob("*"))
    for folder, entry in folders.items():
        assert quick_cli.ok("id", folder, password=entry["password"] or "") == entry["peer_id"]
        key = store.load(tmp_path / folder, password=entry["password"])
        assert str(id_of(key)) == entry["peer_id"]
        shown = quick_cli.ok("inspect", folder, "--json", password=entry["password"] or "")
        program = {"go-ethereum": "geth", "celestia-node": "celestia"}.get(entry["program"])
        assert json.loads(shown)["program"] == (program or entry["program"])
        assert json.loads(shown)["file"].replace("\\", "/") == entry["path"]
    assert sorted(tmp_path.rglob("*")) == before


def test_what_is_ambiguous_is_settled_by_its_id(nodes, quick_cli):
    for entry in nodes:
        if entry["want"] == "ambiguous":
            expected = entry["peer_id"]
            assert quick_cli.ok("id", entry["path"], "--expect", expected) == expected


@pytest.mark.parametrize(
    ("program", "path"),
    [
        ("kubo", "kubo/keystore/key_nv4s24ttme"),
        ("ipfs-cluster", "ipfs-cluster/identity.json"),
        ("lotus", "lotus/keystore/NRUWE4BSOAWWQ33TOQ"),
        ("celestia", "celestia-node/keys/OAZHALLLMV4Q"),
        ("spacemesh", "spacemesh/p2p/p2p.key"),
        ("cometbft", "cometbft/config/node_key.json"),
        ("rollkit", "rollkit/config/node_key.json"),
        ("forest", "forest/data/libp2p/keypair"),
        ("w3name", "w3name/raw/priv.key"),
        ("substrate", "substrate/raw/chains/polkadot/network/secret_ed25519"),
        ("lighthouse", "lighthouse/raw/beacon/network/key"),
        ("prysm", "prysm/network-keys"),
        *(("teku", f"teku/scalar-{n}/beacon/kvstore/generated-node-key.dat") for n in (31, 32, 33)),
        ("lodestar", "lodestar/mainnet/peer-id.json"),
        ("geth", "go-ethereum/geth/nodekey"),
        ("op-node", "op-node/opnode_p2p_priv.txt"),
        ("charon", "charon/charon-enr-private-key"),
        ("jvm-libp2p", "jvm-libp2p/ecdsa/identity.bin"),
        ("storacha", "storacha/key.txt"),
        ("nwaku", "nwaku/key.txt"),
    ],
)
def test_we_write_the_programs_own_bytes(vectors, program, path):
    data = (vectors / "nodes" / path).read_bytes()
    is_a_string = program in ("storacha", "nwaku")  # which the sample has on a line
    assert dump_key(load_key(data, format=program), program) == (data[:-1] if is_a_string else data)


def shape_of(value):
    """A keystore but for its random values."""
    if isinstance(value, dict):
        return [(name, shape_of(each)) for name, each in value.items()]
    return len(value) if isinstance(value, str) and len(value) >= 32 else value


@pytest.mark.parametrize("path", ["bee/keys/libp2p_v2.key", "nimbus/netkey.json"])
def test_we_write_a_keystore_as_the_program_does(nodes, tmp_path, path):
    entry, theirs = next(x for x in nodes if x["path"] == path), (tmp_path / path).read_bytes()
    ours = dump_key(load_key(theirs, entry["password"]), entry["program"], "new")
    assert shape_of(json.loads(ours)) == shape_of(json.loads(theirs))
    for stated in ("address", "pubkey"):
        assert json.loads(ours).get(stated) == json.loads(theirs).get(stated)


def test_a_wrong_password_is_called_that(nodes, quick_cli):
    for entry in nodes:
        if entry["password"] and entry["want"] == "id":
            assert "wrong password" in quick_cli.fails("id", entry["path"], password="x" * 24)


def test_bees_other_keys_are_not_its_identity(nodes, quick_cli):
    refusal = quick_cli.fails("id", "bee/keys/swarm.key", password="sample bee password")
    assert "libp2p_v2.key" in refusal


def test_no_program_goes_untested(nodes, vectors):
    sampled = {part for entry in nodes for part in entry["path"].split("/")}
    sampled |= {folder.name for folder in (vectors / "more-nodes").iterdir()}
    # Their samples' folders have other names.
    assert {x.name for x in PROGRAMS} - sampled <= {"avail", "celestia", "go-dep2p"}
