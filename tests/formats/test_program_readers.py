"""The readers of programs whose files we do not write, on keys of our own."""

import base64
import contextlib
import hashlib
import json

import base58
import pytest
from cryptography.hazmat.primitives.asymmetric.ed448 import Ed448PrivateKey
from hypothesis import example, given, settings
from hypothesis import strategies as st

from p2pident import PeerId, errors
from p2pident.formats import KdfLimits, describe_key, load_key
from p2pident.formats.ethereum import cipher
from p2pident.keys import bare
from tests.formats import program_files as files
from tests.formats.leaks import shows
from tests.support import PASSWORD, flip, id_of, key_of, write_secret

PROGRAMS = list(files.BUILDERS)
ENCRYPTED = [name for name, (_, _, is_encrypted) in files.BUILDERS.items() if is_encrypted]
KEY, OTHER, SECP256K1 = files.sample("mina")[0], key_of("ed25519"), key_of("secp256k1")
SECRET = bytes(range(101, 133))


@pytest.fixture
def put(tmp_path):
    def put(name, data):
        write_secret(tmp_path / name, data.encode() if isinstance(data, str) else data)
        return name

    return put


@pytest.mark.parametrize("program", PROGRAMS)
@given(secret=st.binary(min_size=32, max_size=32).filter(lambda x: any(x) and x[:4] < b"\xff" * 4))
@example(secret=bytes(31) + b"\1")
@example(secret=b"\x80" * 32)
@example(secret=b" \n" * 16)
@example(secret=b"0123456789abcdef" * 2)
@example(secret=b"\xfb\xef\xbe\xff" * 8)  # + and / in base64
@settings(max_examples=10)
def test_any_key_is_read(program, secret):
    key, data = files.sample(program, secret)
    password = PASSWORD if program in ENCRYPTED else None
    assert load_key(data, password) == load_key(data, password, program) == key


@pytest.mark.parametrize("program", [name for name in PROGRAMS if name != "hubble"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(program, encoding):
    key, data = files.sample(program)
    saved = (data.decode() + "\n").replace("\n", "\r\n").encode(encoding)
    assert load_key(saved, PASSWORD if program in ENCRYPTED else None) == key


# Avail's and go-waku's files have nothing that shows a change to the key or the IV.
@pytest.mark.parametrize("program", sorted(set(PROGRAMS) - {"avail", "go-waku"}))
@given(data=st.data())
@settings(max_examples=40)
def test_a_damaged_file_never_gives_another_key_or_shows_this_one(program, data):
    key, whole = files.sample(program)
    at = data.draw(st.integers(0, len(whole) - 1))
    for damaged in (whole[:at], flip(whole, at, data.draw(st.integers(0, 7)))):
        try:
            read = load_key(damaged, PASSWORD, program, limits=KdfLimits(memory_kib=1024))
        except errors.P2PIdentError as error:
            pieces = (SECRET[start : start + 6] for start in range(27))
            assert not any(shows(str(error), piece) for piece in pieces)
        else:
            assert id_of(read) == id_of(key)


@pytest.mark.parametrize("program", ENCRYPTED)
def test_the_password_is_needed_and_checked(program):
    data = files.sample(program)[1]
    assert describe_key(data).encrypted
    with pytest.raises(errors.PasswordRequired):
        load_key(data)
    with pytest.raises(errors.WrongPassword):
        load_key(data, "another")


def with_each_value_replaced(tree, wrong):
    for name, value in tree.items():
        yield tree | {name: wrong}
        if isinstance(value, dict):
            yield from (tree | {name: each} for each in with_each_value_replaced(value, wrong))


@pytest.mark.filterwarnings("ignore:this is not a node")
@pytest.mark.parametrize("wrong", [None, True, -1, 2**70, 1e999, "", "\ud800", [1, 2], {"a": 1}])
def test_a_json_field_of_any_type_gives_the_key_or_a_typed_error(wrong):
    samples = [files.sample(program) for program in ("chainlink", "go-waku", "mina")]
    for key, data in (*samples, (key_of("rsa"), files.ssv_keystore(key_of("rsa")))):
        for tree in with_each_value_replaced(json.loads(data), wrong):
            with contextlib.suppress(errors.P2PIdentError):
                assert id_of(load_key(json.dumps(tree), PASSWORD)) == id_of(key)
    for name in ("alg", "enc", "p2c", "p2s"):
        with contextlib.suppress(errors.P2PIdentError):
            assert load_key(files.jwe(KEY.to_raw(), **{name: wrong}), PASSWORD) == KEY


def v3_with(**parameters):
    crypto = files.v3_crypto(SECRET)
    return crypto | {"kdfparams": crypto["kdfparams"] | parameters}


@pytest.mark.parametrize(
    ("data", "limit"),
    [
        (files.mina_box(bytes(200), pwdiff=[2**62, 3]), "memory_kib"),
        (files.mina_box(bytes(200), pwdiff=[8192, 2**31]), "passes"),
        (files.jwe(KEY.to_raw(), p2c=10**30), "pbkdf2_rounds"),
        (files.chainlink(KEY, crypto=v3_with(n=2**40)), "memory_kib"),
        (json.dumps(v3_with(r=2**29)), "memory_kib"),
        (json.dumps(v3_with(p=10_000)), "passes"),
        (json.dumps(v3_with(c=2**40, prf="hmac-sha256") | {"kdf": "pbkdf2"}), "pbkdf2_rounds"),
        (files.ssv_keystore(key_of("rsa")).replace('"n": 2', f'"n": {2**40}'), "memory_kib"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_file_cannot_ask_for_more_hashing_than_the_limits(data, limit):
    with pytest.raises(errors.LimitExceeded, match=limit):
        load_key(data, PASSWORD)


@pytest.mark.parametrize(
    "data",
    [
        files.chainlink(KEY, peerID=str(id_of(OTHER))),
        files.chainlink(KEY, crypto=json.loads(files.chainlink(OTHER))["crypto"]),
        files.mina_line(KEY).replace(str(id_of(KEY)), str(id_of(OTHER))),
        files.hubble(KEY, id_of(OTHER)),
        files.multiversx(files.sample("multiversx")[0], id_of(SECP256K1)),
    ],
    ids=["chainlink-id", "chainlink-key", "mina", "hubble", "multiversx"],
)
def test_a_file_that_states_another_peer_is_refused(data):
    with pytest.raises(errors.P2PIdentError, match=r"disagree|does not match|not the key of"):
        load_key(data, PASSWORD)


def test_chainlinks_export_names_its_peer_with_no_password(quick_cli, put):
    older = files.chainlink(KEY, keyType=None, publicKey="0x" + KEY.public_key.to_protobuf().hex())
    for data in (files.chainlink(KEY), older):
        assert quick_cli.ok("id", put("export.json", data)) == str(id_of(KEY))
    assert "wrong password" in quick_cli.fails("id", "export.json", password="another")


def test_chainlinks_spelling_of_an_id(quick_cli, put):
    spelled = f"p2p_{id_of(KEY)}"
    assert PeerId.parse(spelled) == id_of(KEY)
    for arguments in (
        [spelled],
        [put("ids", spelled), "--lines"],
        [put("key", KEY.to_protobuf()), "--expect", spelled],
    ):
        assert quick_cli.ok("id", *arguments) == str(id_of(KEY))


@pytest.mark.parametrize("separator", ",;")
def test_minas_key_pair_as_a_line(separator):
    line = files.mina_line(KEY, separator)
    assert load_key(line) == load_key(files.mina_box(line.encode()), PASSWORD) == KEY


@pytest.mark.parametrize("kind", ["ed25519", "secp256k1", "rsa"])
def test_hubbles_file_and_variable(key):
    data = files.hubble(key)
    assert load_key(data) == load_key(b"IDENTITY_B64=" + base64.b64encode(data)) == key


def test_go_waku_once_dropped_a_scalars_leading_zeros():
    data = json.dumps(files.v3_crypto(SECRET[1:]))
    assert load_key(data, PASSWORD) == bare.private_key("secp256k1", b"\0" + SECRET[1:])


@pytest.mark.parametrize("seed", ["1", "avail", " two words ", "cl\u00e9", 'a"b\\', "'q'", "# a"])
@pytest.mark.parametrize(
    "layout", ["secret_key = {{ seed = {} }}", "[libp2p.secret_key]\nseed = {}"]
)
def test_avails_seed_is_hashed_exactly_as_written(seed, layout):
    key = bare.private_key("Ed25519", hashlib.sha3_256(seed.encode()).digest())
    assert load_key(layout.format(json.dumps(seed)) + "\n# The rest of the config") == key


def test_avails_seed_that_may_mean_something_else(quick_cli, put):
    put("config.toml", f'secret_key = {{ seed = "{SECRET.hex()}" }}')
    done = quick_cli.run("id", "config.toml")
    assert done.stdout.decode().strip() == quick_cli.ok("id", "config.toml", "--from", "avail")
    assert b"hashed as text" in done.stderr
    assert "never filled in" in quick_cli.fails(
        "id", put("t", 'secret_key = { seed = "${AVAIL_SEED}" }')
    )


def test_oasiss_keys_are_told_apart_by_their_names(quick_cli, put):
    for stem, key in (("p2p", KEY), ("identity", OTHER), ("consensus", OTHER), ("vrf", OTHER)):
        put(f"{stem}.pem", files.oasis(key))
        put(f"{stem}_pub.pem", files.oasis_public(key))
    for name in ("p2p.pem", "p2p_pub.pem"):
        shown = json.loads(quick_cli.ok("inspect", name, "--json"))
        assert (shown["peer_id"], shown["format"]) == (str(id_of(KEY)), "oasis")
    for name in ("identity.pem", "identity_pub.pem", "consensus.pem", "vrf.pem"):
        assert b"p2p.pem" in quick_cli.run("id", name).stderr
        assert quick_cli.ok("id", name, "--from", "oasis") == str(id_of(OTHER))


@pytest.mark.parametrize("field", ["pubkey", "pubKey"])
def test_ssvs_keystore_is_encrypted_and_no_identity(quick_cli, put, field):
    put("encrypted_private_key.json", data := files.ssv_keystore(key_of("rsa"), field))
    done = quick_cli.run("inspect", "encrypted_private_key.json", "--json")
    shown = json.loads(done.stdout)
    assert (shown["format"], shown["encrypted"]) == ("ssv-keystore", True)
    assert b"NetworkPrivateKey" in done.stderr
    assert load_key(data, PASSWORD, "ssv-keystore") == key_of("rsa")


def quilibrium(seed):
    public = Ed448PrivateKey.from_private_bytes(seed).public_key().public_bytes_raw()
    return f"p2p:\n  peerPrivKey: {(seed + public).hex()}\n"


COSMOS_ACCOUNT = files.jwe(SECRET, alg="PBES2-HS256+A128KW", created="2024")


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("config.yml", quilibrium(SECRET + bytes(25)), "Quilibrium"),
        ("keyring-file/hotkey.info", COSMOS_ACCOUNT, "ZetaChain"),
        ("keyring-file/operator.info", COSMOS_ACCOUNT, "Cosmos SDK keyring"),
        ("seed.pem", files.pem("SEED", SECRET), "xmr-btc-swap"),
        ("seed", base58.b58encode(SECRET), "Rainbow"),
        (".env", b"RAINBOW_SEED=" + base58.b58encode(SECRET), "Rainbow"),
        ("csa.json", files.chainlink(KEY, keyType="CSA", peerID=None), "CSA key"),
        ("wallet", files.mina_box(b"\1" + SECRET), "Mina wallet"),
        ("a.pem", files.multiversx(KEY, "erd1qqqq"), "MultiversX wallet"),
        ("a.pem", files.multiversx(KEY, "ab" * 96), "MultiversX validator"),
        ("keys/encryption-key", files.jwe(SECRET), "keys/peer-key"),
        ("p2p_entropy.pem", files.pem("STATIC ENTROPY", SECRET), "p2p.pem"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_refusal_names_the_program(quick_cli, put, name, data, cause):
    for command in ("id", "inspect"):
        refusal = quick_cli.fails(command, put(name, data), password=PASSWORD)
        assert cause in refusal
        assert not shows(refusal, SECRET)


V3 = files.v3_crypto(SECRET)
UNKNOWN_FILES = {
    "a longer secret": {"version": 3, "crypto": files.v3_crypto(SECRET * 2, "its own way")},
    "another version": {"version": 4, "crypto": files.v3_crypto(SECRET, "its own way")},
    "another address": {"version": 3, "address": "one1qqqq", "crypto": V3},
    "another cipher": {"version": 3, "crypto": V3 | {"cipher": "aes-256-gcm"}},
    "another encoding": {"crypto": V3 | {"ciphertext": base64.b64encode(SECRET).decode()}},
    "EIP-2335 alone": cipher.to_eip2335(SECRET, b"its own way", files.SCRYPT),
    "EIP-2335 within": {"crypto": cipher.to_eip2335(SECRET, b"its own way", files.SCRYPT)},
    "a JWE of another kind": files.jwe(KEY.to_raw(), alg="dir"),
    "a JWE of other bytes": files.jwe(SECRET * 2),
    "a Mina box of other bytes": files.mina_box(bytes(200)),
    "a PEM block": files.pem("BLS PUBLIC KEY", bytes(48)),
}


@pytest.mark.parametrize("data", UNKNOWN_FILES.values(), ids=UNKNOWN_FILES)
def test_an_unknown_file_is_neither_damaged_nor_under_a_wrong_password(data):
    with pytest.raises(errors.UnknownFormat) as caught:
        load_key(data if isinstance(data, str) else json.dumps(data), PASSWORD)
    assert not any(words in str(caught.value) for words in ("damaged", "wrong password"))


def test_an_unknown_programs_keystore_opens_if_it_works_as_ethereums():
    data = json.dumps({"version": 4, "crypto": V3})
    assert load_key(data, PASSWORD) == bare.private_key("secp256k1", SECRET)


def test_a_common_name_is_a_programs_only_with_a_key_in_its_form(quick_cli, put):
    put("identity.json", json.dumps({"private_key": OTHER.to_raw().hex()}))
    put("network/key", SECP256K1.to_protobuf())
    for name in ("identity.json", "network/key"):
        assert "program" not in json.loads(quick_cli.run("inspect", name, "--json").stdout)
