"""Keys among other values, in JSON, YAML and files of variables."""

import base64
import json
import re
import textwrap

import pytest

from p2pident import KeyType, PeerId, errors
from p2pident.formats import describe_key, dump_key, load_key
from p2pident.formats.source import armor
from tests.formats.test_formats import SAVED_AS
from tests.support import CHEAP, PASSWORD, id_of, key_of, write_secret

KEY, OTHER, BARE = key_of("ed25519"), key_of("p256"), key_of("secp256k1")
ID, OTHER_ID, HEX = id_of(KEY), id_of(OTHER), BARE.to_raw().hex()
PRIVATE, PUBLIC, OTHERS, OTHERS_PUBLIC = (
    dump_key(each, "libp2p-base64").decode()
    for each in (KEY, KEY.public_key, OTHER, OTHER.public_key)
)
PEM, OTHERS_PEM = (dump_key(each, "pem").decode() for each in (KEY, OTHER))
PAIR = base64.b64encode(KEY.to_raw()).decode()
CONFIG = json.dumps({"Identity": {"PeerID": str(ID), "PrivKey": PRIVATE}}, indent=2)


def secret(**data):
    lines = (f"  {name}: {base64.b64encode(value).decode()}\n" for name, value in data.items())
    return "apiVersion: v1\nkind: Secret\ndata:\n" + "".join(lines)


def block(name, text):
    return f"{name}: |\n{textwrap.indent(text, '  ')}\n"


DOCUMENTS = {
    "variables": f'LOG=info\nCLUSTER_SECRET={HEX}\nexport IPFS_PRIVATE_KEY="{PRIVATE}" # ours\n',
    "a script": f"#!/bin/sh\nset -e\ndeclare -x KEY='{PRIVATE}';\nexec node --key \"$KEY\"\n",
    "PowerShell": f'$env:LOG = "info"\n$env:NODE_KEY = "{PRIVATE}"\n',
    "systemd": f'[Service]\nEnvironment="NODE_KEY={PRIVATE}"\nRestart=always\n',
    "TOML": f'[p2p]\nport = 4001\nkey = "{PRIVATE}"\n',
    "a wrapped value": f"KEY={PRIVATE[:60]}\n{PRIVATE[60:]}\n",
    "a PEM value": f'PORT=1\nNODE_KEY="{PEM}"\nTLS_KEY="{OTHERS_PEM}"\n',
    "empty variables": f"NODE_KEY={PRIVATE}\nDOMAIN=\nEXTRA_ARGS=\n",
    "a command after a key": f"KEY={KEY.to_protobuf().hex()}\nwakunode2\n",
    "unquoted PEM": f"KEY={dump_key(KEY, 'openssh').decode()}",
    "PEM after a heading": f"key: {PEM}",
    "sections": f'[p2p]\nkey = "{PRIVATE}"\n[[bootstrap]]\npeer_id = "{OTHER_ID}"\n'
    f'[tls]\nkey = """{OTHERS_PEM}"""\n',
    "a command line": f"docker run -e A=1 -e NODE_KEY={PRIVATE} \\\n  image",
    "a flag": f"#!/bin/sh\ncat > tls.key <<EOF\n{OTHERS_PEM}EOF\nnode --key {PRIVATE}\n",
    "a flag in Compose": f"command:\n  - --nodekey={PRIVATE}\n  - --port=1\n",
    "a tool's output": f"Peer ID: {ID}\nPrivate key: {PRIVATE}\n",
    "encoded twice": json.dumps({"key": base64.b64encode(PRIVATE.encode()).decode()}),
    "a Secret of Helia's": secret(**{"self.data": dump_key(KEY, "helia"), "a": b"b"}),
    "a validator's node key": f"ETH_PRIVATE_KEY={HEX}\nVALIDATOR_NODE_KEY={PAIR}\n",
    "Kubo with a plugin": CONFIG[:-1] + f', "Plugins": {{"PrivateKey": "{OTHERS}"}}}}',
    "no keystore": f"crypto:\n  kdf: argon2\nnode_key: {PRIVATE}\n",
    "other peers": f"KEY={PRIVATE}\nBOOTSTRAP_PEER_ID={OTHER_ID}\nRELAY_PUBLIC_KEY={OTHERS_PUBLIC}",
    "Kubo": CONFIG,
    "nested JSON": json.dumps({"peers": [{"id": str(OTHER_ID)}], "self": {"key": PRIVATE}}),
    "a JSON list": json.dumps([{"name": "a", "key": PRIVATE}], indent=1),
    "a JWK inside": json.dumps({"port": 1, "identity": json.loads(dump_key(KEY, "jwk"))}),
    "YAML": f"node:\n  id: {ID}\n  key: '{PRIVATE}' # ours\n  checksum: {HEX}\n",
    "YAML with PEM": block("identity", PEM) + block("tls_key", OTHERS_PEM),
    "YAML anchors": f"base: &base\n  key: {PRIVATE}\nnode:\n  <<: *base\n  port: 1\n",
    "a Secret": secret(id=str(ID).encode(), key=PRIVATE.encode()),
    "a Secret of bytes": secret(key=KEY.to_protobuf()),
    "a Secret of a file": secret(config=CONFIG.encode()),
    "a Secret of a bare key": secret(secret_ed25519=dump_key(KEY, "raw")),
    "several manifests": f"kind: ConfigMap\ndata: {{a: b}}\n---\n{secret(key=PRIVATE.encode())}",
    "a pod": f"env:\n- name: LOG\n  value: info\n- name: PRIVATE_KEY\n  value: {PRIVATE}\n",
    "Compose": f"services:\n  ipfs:\n    environment:\n      - A=b\n      - KEY={PRIVATE}\n",
    "the same key twice": f"KEY={PRIVATE}\nPUBLIC_KEY={PUBLIC}\nOLD_KEY={KEY.to_protobuf().hex()}",
    "a bare key and its ID": f"SECRET={dump_key(KEY, 'hex').decode()}\nPEER_ID={ID}\nA=b",
    "Lotus's export": dump_key(KEY, "lotus").hex(),
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_key_is_found_however_the_file_is_saved(name):
    text = DOCUMENTS[name]
    assert load_key(text) == KEY
    for way in ("a byte-order mark", "UTF-16", "UTF-16, unmarked", "CRLF", "CR", "indented"):
        assert load_key(SAVED_AS[way](text)) == KEY, way
    for way in ("blank lines", "a Markdown fence", "a comment"):
        assert load_key(SAVED_AS[way](text)) == KEY, way


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"A_KEY={PRIVATE}\nB_KEY={OTHERS}\n", "A_KEY, B_KEY"),
        (json.dumps({"a": {"key": PRIVATE}, "b": {"key": OTHERS}}), "a.key, b.key"),
        (f"NODE1_KEY={PRIVATE}\nNODE2_KEY={HEX}\n", "NODE1_KEY, NODE2_KEY"),
        (f"IPFS_KEY={PRIVATE}\nNODE_KEY={HEX}\n", "IPFS_KEY, NODE_KEY"),
    ],
)
def test_several_keys_are_named_and_never_shown(text, names):
    with pytest.raises(errors.AmbiguousKey, match=f"in {names}; pass `field=`") as caught:
        load_key(text)
    assert not any(value[8:24] in str(caught.value) for value in (PRIVATE, OTHERS, HEX))
    assert load_key(text, field=names.split(",")[0]) == load_key(text, expect=ID) == KEY
    with pytest.raises(errors.NotFound, match=names):
        load_key(text, field="missing")


def test_a_variable_set_twice_is_not_guessed():
    for later in (OTHERS, "$(cat /run/key)"):
        with pytest.raises(errors.AmbiguousKey, match="KEY is set twice"):
            load_key(f"KEY={PRIVATE}\nKEY={later}\n")
    merged = f"base: &b\n  key: {OTHERS}\nnode:\n  <<: *b\n  key: {PRIVATE}\n"
    assert load_key(merged, field="node.key") == KEY
    with pytest.raises(errors.AmbiguousKey, match="twice"):
        load_key(f"key: {PRIVATE}\nkey: {OTHERS}\n")


def test_a_key_in_place_of_a_name_is_not_shown():
    with pytest.raises(errors.AmbiguousKey) as caught:
        load_key(json.dumps({HEX: PRIVATE, "\x1b[2J": OTHERS}))
    assert re.search(r"in @\w{8}, \\x1b\[2J;", str(caught.value))


NO_IDENTITIES = {
    "CLUSTER_SECRET": f"CLUSTER_SECRET={HEX}\n",
    "WALLET_PRIVATE_KEY": f"LOG=info\nWALLET_PRIVATE_KEY=0x{HEX}\n",
    "PRIVATE_KEY": f"RPC_URL=http://localhost\nPRIVATE_KEY=0x{HEX}\n",
    "OP_NODE_L2_ENGINE_SECRET": f"OP_NODE_RPC=1\nOP_NODE_L2_ENGINE_SECRET={HEX}\n",
    "wallet.key": f'[p2p]\nport = 1\n[wallet]\nkey = "{HEX}"\n',
    "secret": json.dumps({"cluster": {"peername": "a", "secret": HEX}}),
    "privateKey": json.dumps({"address": "0x" + "ab" * 20, "privateKey": HEX}),
    "PrivateKey": json.dumps(
        {"Type": "secp256k1", "PrivateKey": base64.b64encode(BARE.to_raw()).decode()}
    ),
}


@pytest.mark.parametrize("field", NO_IDENTITIES)
def test_a_secret_that_is_no_identity_takes_a_field(field):
    for options in ({}, {"key_type": KeyType.SECP256K1}, {"format": "geth"}):
        with pytest.raises(errors.InvalidKey, match=f"{field}.*`field=`"):
            load_key(NO_IDENTITIES[field], **options)
    assert load_key(NO_IDENTITIES[field], key_type=KeyType.SECP256K1, field=field) == BARE


def test_a_validators_key_is_not_the_nodes():
    document = {"address": "AB" * 20, "priv_key": {"type": "t", "value": PAIR}}
    with pytest.raises(errors.UnsupportedKey, match="validator"):
        load_key(json.dumps(document))
    assert load_key(json.dumps(document), field="priv_key") == KEY


def test_a_bare_key_that_is_named_as_the_nodes():
    others = f"ETH_PRIVATE_KEY={'11' * 32}\nLOG=info\n"
    assert load_key(f"{others}WAKUNODE2_NODEKEY={HEX}") == BARE
    assert load_key(f"{others}NODE_KEY={HEX}", key_type=KeyType.SECP256K1) == BARE
    with pytest.raises(errors.AmbiguousKey, match=r"NODE_KEY: 32 raw bytes.*key_type="):
        load_key(f"{others}NODE_KEY={HEX}")


@pytest.mark.parametrize("digits", ["1" * 64, "0" + "7" * 63, "0x" + "1" * 64, "1e" + "1" * 62])
def test_yaml_does_not_turn_hex_into_a_number(digits):
    key = load_key(f"port: 1\nnodekey: {digits}\n", key_type=KeyType.SECP256K1)
    assert key.to_raw().hex() == digits.removeprefix("0x")


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (f'PORT=1\nGITHUB_APP_KEY="{PEM}"', "GITHUB_APP_KEY"),
        (f'PORT=1\nTLS_KEY="{OTHERS_PEM}"\nBACKUP_KEY="{PEM}"', "BACKUP_KEY"),
        (json.dumps({"port": "1", "admin": {"privateKey": PEM}}), "admin.privateKey"),
        (f'SSH_KEY="{PEM}"', "SSH_KEY"),
        (f"KEY_FILE=/data/key\nPEER_PUBLIC_KEY={PUBLIC}", "PEER_PUBLIC_KEY"),
        (f"BOOTNODE_PUBLIC_KEY={PUBLIC}", "BOOTNODE_PUBLIC_KEY"),
    ],
    ids=lambda value: value[:24],
)
def test_a_key_is_never_chosen_as_the_only_one_left(text, field):
    with pytest.raises(errors.InvalidKey, match=f"{field}.*`field=`"):
        load_key(text)
    assert id_of(load_key(text, field=field)) == id_of(load_key(text, expect=ID)) == ID


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (f"PORT=1\n{PEM}", "(unnamed)"),
        (f"PRIVATE_KEY={HEX}\nRELAY_PRIVATE_KEY={PRIVATE}", "RELAY_PRIVATE_KEY"),
    ],
    ids=lambda value: value[:24],
)
def test_a_choice_that_the_document_argues_against_has_a_warning(text, field):
    with pytest.warns(errors.SecurityWarning, match=re.escape(field)):
        assert id_of(load_key(text)) == ID
    assert id_of(load_key(text, field=field)) == ID


def test_a_kubo_config_with_no_key_gives_no_other():
    for other in (OTHERS, OTHERS_PEM):
        with pytest.raises(errors.PrivateKeyRequired, match="config show"):
            load_key(json.dumps({"Identity": {"PeerID": str(ID)}, "Plugin": {"Key": other}}))


def test_another_peers_public_key_is_not_the_nodes():
    with pytest.raises(errors.AmbiguousKey, match="RELAY_PUBLIC_KEY"):
        load_key(f"PORT=1\nRELAY_PUBLIC_KEY={OTHERS_PUBLIC}")
    with pytest.raises(errors.AmbiguousKey, match=r"peers\.0\.publicKey"):
        load_key(json.dumps({"peers": [{"publicKey": OTHERS_PUBLIC, "name": "a"}]}))


@pytest.mark.parametrize(
    "text",
    [
        f"IPFS_PRIVATE_KEY={PRIVATE}\nIPFS_PEER_ID={OTHER_ID}",
        f"IPFS_PRIVATE_KEY={PRIVATE}\nPEER_ID={OTHER_ID.to_cid()}\nAWS_SECRET_ACCESS_KEY={HEX}",
        secret(**{"private-key": PRIVATE.encode(), "peer-id": str(OTHER_ID).encode()}),
        json.dumps({"ID": str(OTHER_ID), "PublicKey": PUBLIC}),
        json.dumps({"privKey": PRIVATE, "pubKey": OTHERS_PUBLIC}),
        json.dumps({"priv_key": PAIR, "pub_key": base64.b64encode(bytes(32)).decode()}),
        json.dumps({"id": str(ID)[:-1], "private_key": PRIVATE}),
        json.dumps({"id": str(OTHER_ID), "key": dump_key(KEY, "js-keychain", PASSWORD).decode()}),
    ],
)
def test_what_a_file_states_is_checked(text):
    with pytest.raises(errors.P2PIdentError, match=r"disagree|not match|not parse|not a curve"):
        load_key(text, PASSWORD)


def test_a_damaged_key_is_not_passed_over():
    with pytest.raises(errors.InvalidKey, match=r"PRIVATE_KEY: .*copied whole"):
        load_key(f"PRIVATE_KEY={PRIVATE[:-12]}\nPUBLIC_KEY={PUBLIC}\n")
    with pytest.raises(errors.DamagedData, match=r"YAML .* line 3"):
        load_key(f"a: b\nkey: {PRIVATE}\n\tc: d\n")


def test_nothing_is_interpolated_or_run(tmp_path, monkeypatch):
    monkeypatch.setenv("HELD", PRIVATE)
    monkeypatch.chdir(tmp_path)
    for text in (
        "LOG_LEVEL=information\nNODE_KEY=${HELD}",
        "LOG_LEVEL=information\nNODE_KEY=$(touch ran)",
        "key: !!python/object/apply:os.system ['touch ran']",
    ):
        with pytest.raises(errors.UnknownFormat, match="holds no key"):
            load_key(text)
    assert not (tmp_path / "ran").exists()


def test_a_hashed_id_is_noted(quick_cli):
    hashed = str(PeerId.from_public_key(KEY.public_key, hashed=True))
    text = json.dumps({"id": hashed, "privKey": PRIVATE}).encode()
    done = quick_cli.run("id", "-", stdin=text)
    assert (done.stdout.decode().strip(), hashed in done.stderr.decode()) == (str(ID), True)
    assert describe_key(text).format == "js-peer-id"


def test_the_field_option(quick_cli, tmp_path):
    write_secret(tmp_path / "env", f"A_KEY={PRIVATE}\nB_KEY={OTHERS}\n".encode())
    assert quick_cli.ok("id", "env", "--field", "B_KEY") == str(OTHER_ID)
    assert (
        json.loads(quick_cli.ok("inspect", "env", "--field", "A_KEY", "--json"))["field"] == "A_KEY"
    )
    assert "no fields" in quick_cli.fails("id", "-", "--field", "A", stdin=PEM.encode())


def test_a_password_change_never_rewrites_a_document(quick_cli, tmp_path):
    text = b'PORT=1\nNODE_KEY="' + dump_key(KEY, "p2pident", PASSWORD, cost=CHEAP) + b'"\n'
    write_secret(tmp_path / "env", text)
    refusal = quick_cli.fails("passwd", "env", password=PASSWORD, new_password="new")
    assert "never rewritten" in refusal
    assert (tmp_path / "env").read_bytes() == text


def test_a_setting_as_long_as_a_bare_key_is_a_document():
    line = 'secret_key = { seed = "avail" }\n'
    assert len(line) == 32
    assert load_key(line) == load_key(f"port = 1\n{line}")


@pytest.mark.parametrize("label", ["PRIVATE KEY", "LIBP2P PRIVATE KEY", "ED25519 PRIVATE KEY"])
def test_a_pem_block_of_a_programs_own(label):
    assert load_key(armor(label, KEY.to_protobuf())) == KEY
    if label != "ED25519 PRIVATE KEY":  # which is go-dep2p's
        with pytest.raises(errors.UnknownFormat):
            load_key(armor(label, bytes(range(40))))
