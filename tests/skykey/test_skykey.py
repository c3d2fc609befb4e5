"""Skykeys, their subkeys and their ciphers."""

import json
import os
import pickle

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st
from nacl import bindings as sodium

from p2pident import P2PIdentError, errors
from p2pident.skykey import (
    Skykey,
    SkykeyType,
    decrypt_base_sector,
    decrypt_file,
    encrypt_base_sector,
    encrypt_file,
    sia,
)
from p2pident.skykey.container import CHUNK_SIZE
from tests.processes import finishes_with_room_for, needs_posix
from tests.support import flip

KEY = Skykey("name", SkykeyType.PRIVATE_ID, bytes(range(200, 256)))


def test_uplos_values(vectors):
    entries = json.loads((vectors / "skykey/expected.json").read_text())["skykeys.dat"]
    assert len(entries) == 2
    for entry in entries:
        key, plaintext = Skykey.parse(entry["uri"]), bytes.fromhex(entry["plaintext"])
        file_key = key.file_key(bytes.fromhex(entry["file_nonce"]))
        values = {
            "name": key.name,
            "id": key.id,
            "type": str(key.type),
            "uri": key.to_uri(),
            "plaintext": plaintext.hex(),
            "file_nonce": file_key.nonce.hex(),
            "base_sector_nonce": file_key.base_sector_key().nonce.hex(),
            "fanout_nonce": file_key.fanout_key().nonce.hex(),
            "base_sector_ciphertext": file_key.base_sector_key().apply_cipher(plaintext).hex(),
            "chunk_3_piece_7_ciphertext": (
                file_key.fanout_key().piece_key(3, 7).apply_cipher(plaintext).hex()
            ),
        }
        if key.type is SkykeyType.PRIVATE_ID:
            values["encryption_id"] = file_key.file_identifier().hex()
        assert values == entry


@given(st.binary(min_size=56, max_size=56), st.binary(max_size=200))
def test_the_stream_is_libsodiums(entropy, data):
    key, nonce = entropy[:32], entropy[32:]
    # The AEAD encrypts with the same stream, from its second block on.
    sealed = sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(data, None, nonce, key)
    assert sia.xchacha20(key, nonce, bytes(64) + data)[64:] == sealed[:-16]


@given(st.text(max_size=32), st.sampled_from(SkykeyType), st.binary(min_size=56, max_size=56))
def test_the_uri_in_all_four_spellings(name, kind, entropy):
    key = Skykey(name, kind, entropy)
    for uri, expected in ((key.to_uri(), key), (key.to_uri().split("?")[0], key.renamed(""))):
        assert Skykey.parse(uri) == Skykey.parse(uri.removeprefix("skykey:")) == expected


@pytest.mark.parametrize(
    "uri",
    ["", "skykey:", KEY.to_uri()[:-20], "skykey:AA" + KEY.to_uri()[9:], KEY.to_uri() + "x" * 125],
    ids=["empty", "no key", "short", "type 0", "long name"],
)
def test_bad_uris(uri):
    with pytest.raises(errors.InvalidKey) as caught:
        Skykey.parse(uri)
    assert KEY.to_uri()[10:30] not in str(caught.value)


def test_the_secret_stays_out_of_repr_and_pickle():
    assert repr(KEY) == f"<Skykey 'name' private-id {KEY.id}>"
    with pytest.raises(TypeError):
        pickle.dumps(KEY)


@pytest.mark.parametrize("kind", SkykeyType)
def test_a_base_sector(kind):
    key, others = Skykey.generate("", kind), [Skykey.generate("", each) for each in SkykeyType]
    sector = b"\1" + os.urandom(4095)
    encrypted, file_key = encrypt_base_sector(key, sector)
    assert encrypted[0:1] + encrypted[27:35] == b"\1" + (4).to_bytes(8)
    assert encrypted[35:75] == file_key.file_identifier() + file_key.nonce
    assert encrypted[99:] == file_key.base_sector_key().apply_cipher(sector)[99:]
    decrypted, found = decrypt_base_sector([*others, key], encrypted)
    assert (decrypted[:27], decrypted[99:], found) == (sector[:27], sector[99:], file_key)
    with pytest.raises(errors.NotFound):
        decrypt_base_sector(others, encrypted)


@pytest.fixture
def encrypted(tmp_path):
    async def encrypt(data, key=KEY):
        (tmp_path / "plain").write_bytes(data)
        await encrypt_file(key, tmp_path / "plain", tmp_path / "sealed", overwrite=True)
        return (tmp_path / "sealed").read_bytes()

    return encrypt


@pytest.mark.parametrize("size", [0, 1, CHUNK_SIZE - 1, CHUNK_SIZE, 50 * CHUNK_SIZE + 1])
async def test_files(tmp_path, encrypted, size):
    sealed, counts = await encrypted(data := os.urandom(size)), []
    keys = [Skykey.generate("other"), KEY]
    await decrypt_file(keys, tmp_path / "sealed", tmp_path / "out", progress=counts.append)
    assert ((tmp_path / "out").read_bytes(), sum(counts)) == (data, len(sealed))
    with pytest.raises(errors.AlreadyExists):
        await decrypt_file(KEY, tmp_path / "sealed", tmp_path / "out")


async def test_a_damaged_file_leaves_no_output(tmp_path, encrypted):
    sealed, chunk = await encrypted(bytes(2 * CHUNK_SIZE)), CHUNK_SIZE + 17
    header, first, second = sealed[:72], sealed[72:][:chunk], sealed[72 + chunk :][:chunk]
    damaged = [flip(sealed, index) for index in (*range(73), len(sealed) // 2, -1)]
    damaged += [
        sealed[:size] for size in (0, 10, 72, 72 + chunk, len(sealed) - 17, len(sealed) - 1)
    ]
    for data in (*damaged, sealed + b"\0", header + second + first + sealed[-17:]):
        (tmp_path / "sealed").write_bytes(data)
        with pytest.raises(P2PIdentError):
            await decrypt_file(KEY, tmp_path / "sealed", tmp_path / "out")
        assert sorted(os.listdir(tmp_path)) == ["plain", "sealed"]


async def test_files_under_a_private_id_key_share_nothing(encrypted):
    first, second = await encrypted(bytes(100)), await encrypted(bytes(100))
    assert not any(first[at : at + 6] in second for at in range(8, len(first) - 6))
    public = Skykey.generate("", SkykeyType.PUBLIC_ID)
    assert (await encrypted(b"", public))[8:24] == (await encrypted(b"", public))[8:24]


async def test_cancellation_leaves_no_output(tmp_path):
    (tmp_path / "plain").write_bytes(bytes(16 * CHUNK_SIZE))
    with trio.CancelScope() as scope:
        await encrypt_file(
            KEY, tmp_path / "plain", tmp_path / "out", progress=lambda _: scope.cancel()
        )
    assert os.listdir(tmp_path) == ["plain"]


def encrypt_blocking(source, destination):
    trio.run(encrypt_file, KEY, source, destination)


@needs_posix
@pytest.mark.parametrize("room", [CHUNK_SIZE, 40 * CHUNK_SIZE])
def test_a_full_disk_leaves_no_output(tmp_path, room):
    (tmp_path / "plain").write_bytes(bytes(40 * CHUNK_SIZE))
    assert not finishes_with_room_for(room, encrypt_blocking, tmp_path / "plain", tmp_path / "out")
    assert os.listdir(tmp_path) == ["plain"]
