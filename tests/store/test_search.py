"""The search of a folder for a node's identity: `find`, `id FOLDER` and `Identity.load`."""

import json
import os
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import Identity, errors, store
from p2pident.formats import dump_key
from p2pident.keys import ed25519
from p2pident.store import walk
from tests.cli.pasting import split
from tests.formats.leaks import shows
from tests.formats.test_secrets_stay_secret import FORMS, points
from tests.processes import needs_posix
from tests.store.layouts import LAYOUTS, Sample, b64
from tests.support import PASSWORD, contents, id_of, key_of, write_secret

NODE, OTHER = Sample("ed25519", "node"), Sample("ed25519", "other")


def put(folder, files):
    for path, data in files.items():
        write_secret(folder / path, data if isinstance(data, bytes) else data.encode())


def printed(done):
    return done.stdout.decode().strip(), done.stderr.decode()


def listing(cli, *options, **variables):
    rows = json.loads(cli.run("find", ".", "--json", *options, **variables).stdout)
    return {os.path.normpath(row["path"]).replace(os.sep, "/"): row for row in rows}


@pytest.mark.parametrize("name", LAYOUTS)
@given(seed=st.text("abc", min_size=4, max_size=8))
@settings(max_examples=2)
def test_a_folder_gives_the_right_id_or_a_refusal(quick_cli, tmp_path, name, seed):
    files, is_found, curve = LAYOUTS[name]
    node, other = Sample(curve, name + seed), Sample(curve, seed)
    put(tmp_path, files(node, other))
    before = contents(tmp_path)
    plain = printed(quick_cli.run("id", "."))
    assert plain[0] == (node.id if is_found else ""), plain
    assert ("using " in plain[1]) == is_found, "it says which file it chose"
    expected = printed(quick_cli.run("id", ".", "--expect", node.id))
    assert expected[0] == node.id
    everything = "\n".join((*plain, *expected, *printed(quick_cli.run("find", "."))))
    assert "report this bug" not in everything
    assert not shows(everything, node.secret)
    assert not shows(everything, other.secret)
    assert contents(tmp_path) == before


def test_find_gives_each_key_a_role(quick_cli, tmp_path):
    put(tmp_path, {"p2p/id": NODE.protobuf, "a.pem": OTHER.pem, "b": OTHER.hex, "notes.txt": "hi"})
    put(
        tmp_path,
        {"jwt.hex": "ab" * 32, "swarm.key": f"/key/swarm/psk/1.0.0/\n/base16/\n{'c' * 64}"},
    )
    rows = listing(quick_cli)
    assert {path: (x["role"], x["format"], x["peer_id"]) for path, x in rows.items()} == {
        "p2p/id": ("identity", "libp2p", NODE.id),
        "a.pem": ("possible", "pem", OTHER.id),
        "b": ("possible", "hex", None),
        "jwt.hex": ("other", "hex", None),
        "swarm.key": ("other", "unknown", None),
    }
    assert "JWT" in rows["jwt.hex"]["reason"]
    assert quick_cli.ok("find", ".").splitlines()[1].split()[0] == "identity"
    assert "is not a folder" in quick_cli.fails("find", "b")
    assert "does not exist" in quick_cli.fails("find", "gone")


def test_expect_tries_each_reading_and_a_password(quick_cli, tmp_path):
    samples = [Sample(curve, curve) for curve in ("ed25519", "secp256k1", "p256")]
    put(tmp_path, {f"k{number}": each.hex for number, each in enumerate(samples)})
    for number, each in enumerate(samples):
        assert list(listing(quick_cli, "--expect", each.id)) == [f"k{number}"]
    locked = key_of("p384")
    put(tmp_path, {"locked": dump_key(locked, "js-keychain", PASSWORD)})
    options = "--expect", str(id_of(locked))
    assert "--password-file" in quick_cli.fails("find", ".", *options)
    assert list(listing(quick_cli, *options, password=PASSWORD)) == ["locked"]
    assert store.load(tmp_path, password=PASSWORD, expect=id_of(locked)) == locked
    assert "no key" in quick_cli.fails("find", ".", "--expect", NODE.id, password=PASSWORD)


@pytest.mark.parametrize("form", FORMS)
@given(secret=points())
@settings(max_examples=2)
def test_no_secret_is_listed_as_a_public_key(quick_cli, tmp_path, form, secret):
    names = ("key", "node.key", "key.pub", "peer_id", "public/key.txt")
    put(tmp_path, dict.fromkeys(names, FORMS[form](secret)))
    for command in (("find", "."), ("find", ".", "--json"), ("id", "."), ("inspect", ".")):
        assert not shows("\n".join(printed(quick_cli.run(*command))), secret)


def test_a_refusal_gives_a_command_that_reads_each_candidate(quick_cli, tmp_path):
    third = Sample("secp256k1", "third")
    put(tmp_path, {"a b/node.key": NODE.pem, "c.env": f"A=1\nP2P_KEY={b64(OTHER.protobuf)}"})
    put(tmp_path, {"bare": third.hex, "peer-id.txt": third.id})
    commands = re.findall(r"`p2pident (.*?)`", quick_cli.fails("id", "."))
    ids = {quick_cli.ok(*split(command)) for command in commands}
    assert ids == {NODE.id, OTHER.id, third.id}


@pytest.mark.parametrize("damaged", [b"", NODE.protobuf[:-5], b"junk"])
def test_no_other_key_stands_in_for_a_damaged_identity(quick_cli, tmp_path, damaged):
    put(tmp_path, {"p2p.key": damaged})
    assert "p2p.key" in quick_cli.fails("id", ".")
    put(tmp_path, {"old": OTHER.protobuf})
    assert "several" in quick_cli.fails("id", ".")


async def test_the_library_says_which_file_it_chose(tmp_path):
    put(tmp_path, {"data/host": NODE.protobuf})
    with pytest.warns(errors.SecurityWarning, match="using .*host.*`expect=`"):
        assert str((await Identity.load(tmp_path)).peer_id) == NODE.id
    assert str((await Identity.load(tmp_path, expect=NODE.id)).peer_id) == NODE.id
    with pytest.raises(errors.PeerIdMismatch):
        await Identity.load(tmp_path, expect=OTHER.id)


def test_what_creates_or_rewrites_a_key_never_searches(quick_cli, tmp_path):
    store.save(tmp_path / "d/node.key", key_of("ed25519"), password=None)
    before = contents(tmp_path)
    with pytest.raises(errors.StorageError, match="name the key file"):
        store.load_or_create(tmp_path / "d", password=None)
    for command in ("init", "passwd"):
        assert "name the key file" in quick_cli.fails(command, "d", "--no-password")
    assert contents(tmp_path) == before
    new = store.load_or_create(tmp_path / "d/second.key", password=None)
    assert new != key_of("ed25519")
    assert store.load_or_create(tmp_path / "d/second.key", password=None) == new


def test_every_key_argument_searches(quick_cli, tmp_path):
    put(tmp_path, {"d/host": NODE.protobuf})
    signature = ed25519.from_seed(NODE.secret).sign(b"a").hex()
    assert printed(quick_cli.run("sign", "d", "-", stdin=b"a"))[0] == signature
    assert printed(quick_cli.run("convert", "d", "--to", "hex", "--public"))[0] == NODE.public.hex()


def test_a_key_of_unknown_use_beside_cometbfts_is_not_passed_over_in_silence(quick_cli, tmp_path):
    put(tmp_path, {"config/node_key.json": dump_key(key_of("ed25519"), "cometbft")})
    assert quick_cli.ok("id", ".") == str(id_of(key_of("ed25519")))
    put(tmp_path, {"sidecar/key": NODE.hex})
    assert "because cometbft" in printed(quick_cli.run("id", "."))[1]


@pytest.mark.parametrize(
    ("file", "data", "is_doubted_alone"),
    [
        ("validator.pem", OTHER.pem, True),
        ("wallet/default", OTHER.pem, True),
        ("wallet.json", json.dumps({"private_key": b64(OTHER.pair)}), True),
        ("validator.key", OTHER.protobuf, False),
        ("signing.pem", OTHER.pem, False),
        ("identity.pem", OTHER.pem, False),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_named_file_with_another_job(quick_cli, tmp_path, file, data, is_doubted_alone):
    put(tmp_path, {file: data})
    assert bool(printed(quick_cli.run("id", file))[1]) == is_doubted_alone
    put(tmp_path, {"p2p.pem": NODE.pem})
    assert re.search("not the node's identity.*p2p.pem", printed(quick_cli.run("id", file))[1])
    with pytest.warns(errors.SecurityWarning, match="not the node's identity"):
        store.load(tmp_path / file)
    assert quick_cli.ok("id", file, "--expect", OTHER.id) == OTHER.id
    assert quick_cli.ok("id", "p2p.pem") == NODE.id


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("MAX_DEPTH", 1, "1 folders deep"),
        ("MAX_ENTRIES", 4, "4 entries"),
        ("MAX_ENTRIES_IN_FOLDER", 2, "2 entries"),
        ("MAX_SECONDS", -1, "-1 seconds"),
    ],
)
def test_a_search_that_was_cut_chooses_nothing(
    quick_cli, tmp_path, monkeypatch, limit, value, words
):
    put(tmp_path, {"node.key": NODE.protobuf} | {f"x/y/z{n}": "text" for n in range(4)})
    monkeypatch.setattr(walk, limit, value)
    assert re.search(f"chose no key.*limit of {words}", quick_cli.fails("id", "."))
    assert f"limit of {words}" in printed(quick_cli.run("find", "."))[1]


def test_the_help_states_the_limits(quick_cli):
    text = " ".join(quick_cli.ok("find", "--help").split())
    for limit in (f"{walk.MAX_DEPTH} folders", f"{walk.MAX_ENTRIES:,}", f"{walk.MAX_SECONDS:g} s"):
        assert limit in text


def test_a_large_file_is_not_read(quick_cli, tmp_path):
    large = bytes(2**20 + 1)
    put(tmp_path, {"host": NODE.protobuf, "proving.key": large, "chain.dat": large})
    assert printed(quick_cli.run("id", "."))[0] == NODE.id
    assert "proving.key is past the limit" in printed(quick_cli.run("find", "."))[1]
    put(tmp_path, {"p2p.key": large})
    assert "chose no key" in quick_cli.fails("id", ".")


@pytest.mark.parametrize(
    "name", ["{:06}.ldb", "blk{:05}.dat", "{:064x}", "part_{}/a", "{:02x}/a", "../item-{}"]
)
def test_a_database_counts_towards_no_limit(quick_cli, tmp_path, monkeypatch, name):
    put(tmp_path, {"host": NODE.protobuf} | {f"store/{name.format(n)}": "" for n in range(250)})
    monkeypatch.setattr(walk, "MAX_ENTRIES", 20)
    monkeypatch.setattr(walk, "MAX_ENTRIES_IN_FOLDER", 200)
    paths = walk.Walk(str(tmp_path))
    assert (list(paths), paths.cut) == ([str(tmp_path / "host")], None)
    assert "taken for a database" in printed(quick_cli.run("find", "."))[1]


def test_keys_are_no_database_however_many_or_wherever_they_lie(quick_cli, tmp_path):
    keys = {f"d/node{n}.key": Sample("ed25519", str(n)).protobuf for n in range(70)}
    put(tmp_path, keys | {"d/host": NODE.protobuf} | {f"d/{n}.dat": "" for n in range(70)})
    assert set(listing(quick_cli)) == {*keys, "d/host"}


@needs_posix
def test_only_regular_files_inside_the_folder_are_opened(quick_cli, tmp_path):
    put(tmp_path, {"outside/host": OTHER.protobuf, "d/host": NODE.protobuf})
    os.mkfifo(tmp_path / "d/node.key")
    links = {"dir": "../outside", "file": "../outside/host", "up": "..", "loop": "loop", "me": "."}
    for name, target in links.items():
        (tmp_path / "d" / name).symlink_to(target)
    assert printed(quick_cli.run("id", "d"))[0] == NODE.id
    listed, notes = printed(quick_cli.run("find", "d"))
    assert OTHER.id not in listed
    assert "d/dir is a link" in notes
    (tmp_path / "d/p2p.key").symlink_to("../outside/host")
    assert "several" in quick_cli.fails("id", "d")


@needs_posix
def test_a_kubernetes_secret(quick_cli, tmp_path):
    put(tmp_path, {"..2026_01/p2p/key": NODE.pem, "..2026_01/jwt": "a" * 64})
    put(tmp_path, {"..2025_12/p2p/key": OTHER.pem})  # an update leaves the old files for a moment
    for name, target in {"..data": "..2026_01", "p2p": "..data/p2p", "jwt": "..data/jwt"}.items():
        (tmp_path / name).symlink_to(target)
    assert set(listing(quick_cli)) == {"p2p/key", "jwt"}
    assert printed(quick_cli.run("id", "."))[0] == NODE.id


def test_a_key_file_that_may_not_be_read_cuts_the_search(quick_cli, tmp_path, monkeypatch):
    put(tmp_path, {"host": NODE.protobuf, "wallet.key": "x"})
    real_open = os.open

    def refusing_open(path, *arguments):  # file modes do not hold root back
        if path.endswith(".key"):
            raise PermissionError(13, "Permission denied")
        return real_open(path, *arguments)

    (tmp_path / "second").write_text("x")
    monkeypatch.setattr(os, "open", refusing_open)
    assert printed(quick_cli.run("id", "."))[0] == NODE.id
    (tmp_path / "second").rename(tmp_path / "second.key")
    assert "second.key could not be read" in quick_cli.fails("id", ".")


@needs_posix
def test_a_files_name_stays_text(quick_cli, tmp_path):
    put(tmp_path, {"\x1b[2J\n.key": NODE.protobuf, os.fsdecode(b"\xff.key"): OTHER.protobuf})
    for command in (("find", "."), ("find", ".", "--json"), ("id", ".")):
        said = "".join(printed(quick_cli.run(*command)))
        assert NODE.id in said
        assert "\x1b" not in said


@pytest.fixture
def more_nodes(vectors, tmp_path):
    source = vectors / "more-nodes"
    shutil.copytree(source, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for path in (tmp_path, *tmp_path.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    return json.loads((tmp_path / "index.json").read_text(encoding="utf-8"))


def is_as_wanted(cli, entry, path, want):
    shown, said = printed(cli.run("id", path, password=entry["password"] or ""))
    if entry.get("secret_hex") and shows(f"{shown}\n{said}", bytes.fromhex(entry["secret_hex"])):
        return False
    is_refused = not shown and "report this bug" not in said
    match want:
        case "id":
            return shown == entry["peer_id"]
        case "id-or-cause":
            return shown == entry["peer_id"] or is_refused
        case "not-identity":
            return is_refused or "not the node's identity" in said
    return is_refused


def test_real_programs_files_and_folders(more_nodes, quick_cli):
    cases = [(x, x["path"], x["want"]) for x in more_nodes]
    cases += [(x, x["folder"], x["want"]) for x in more_nodes if x.get("folder")]
    without = "folder_without_identity"
    cases += [(x, x[without], "refusal") for x in more_nodes if x.get(without)]
    assert len(cases) >= 95
    assert [case[1] for case in cases if not is_as_wanted(quick_cli, *case)] == []


def test_find_calls_no_other_key_of_a_real_program_its_identity(more_nodes, quick_cli, tmp_path):
    for program in {entry["path"].split("/")[0] for entry in more_nodes}:
        shown, _ = printed(quick_cli.run("find", program, "--json"))
        identities = {
            x["path"].replace(os.sep, "/") for x in json.loads(shown) if x["role"] == "identity"
        }
        for entry in (x for x in more_nodes if x["path"].startswith(f"{program}/")):
            assert not (
                entry.get("secret_hex") and shows(shown, bytes.fromhex(entry["secret_hex"]))
            )
            if entry.get("folder"):
                assert entry["path"] in identities
            elif entry["want"] == "not-identity" and program != "rainbow":  # its seed gives its ID
                assert entry["path"] not in identities
