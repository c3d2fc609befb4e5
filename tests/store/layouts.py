"""Data folders in the manner of programs that are not in our table, around keys of any seed.

The files are made with `cryptography` alone. The names in LIKE_A_PROGRAM follow those programs'
sources and manuals, but no program was run, so they are examples of shapes and not vectors.
"""

import base64
import hashlib
import json
from typing import NamedTuple

from cryptography.hazmat.primitives import serialization as ser
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from p2pident import PeerId
from p2pident._wire.multibase import encode_base58

_CURVES = {"secp256k1": (2, ec.SECP256K1()), "p256": (3, ec.SECP256R1())}


def b64(data):
    return base64.b64encode(data).decode()


def _protobuf(number, data):
    return bytes([8, number, 0x12, len(data)]) + data


class Sample:
    """One key, in each way that programs write it."""

    def __init__(self, curve, seed):
        self.secret = hashlib.sha256(seed.encode()).digest()
        self.hex = self.secret.hex()
        if curve == "ed25519":
            number, key = 1, ed25519.Ed25519PrivateKey.from_private_bytes(self.secret)
            self.public = key.public_key().public_bytes_raw()
            self.pair = self.secret + self.public
        else:
            number, group = _CURVES[curve]
            key = ec.derive_private_key(int.from_bytes(self.secret), group)
            point = (ser.Encoding.X962, ser.PublicFormat.CompressedPoint)
            spki = (ser.Encoding.DER, ser.PublicFormat.SubjectPublicKeyInfo)
            self.public = key.public_key().public_bytes(*(point if number == 2 else spki))
            self.pair = self.secret
        plain = (ser.PrivateFormat.PKCS8, ser.NoEncryption())
        self.pem, self.der = (
            key.private_bytes(x, *plain) for x in (ser.Encoding.PEM, ser.Encoding.DER)
        )
        self.protobuf, self.public_protobuf = (
            _protobuf(number, x) for x in (self.pair, self.public)
        )
        size = len(self.public_protobuf)
        digest = b"\x12\x20" + hashlib.sha256(self.public_protobuf).digest()
        self.id = str(PeerId(bytes([0, size]) + self.public_protobuf if size <= 42 else digest))


class Layout(NamedTuple):
    # A function of the node's key and another of the same type, which gives the folder's files.
    files: object
    # Whether the folder alone says which key is the node's, and its type.
    is_found: bool = True
    curve: str = "ed25519"


def _secp(files, is_found=True):
    return Layout(files, is_found, "secp256k1")


def _armored(label, data):
    return f"-----BEGIN {label}-----\n{b64(data)}\n-----END {label}-----\n"


def _cometbft(key):
    return json.dumps({"priv_key": {"type": "tendermint/PrivKeyEd25519", "value": b64(key.pair)}})


LIKE_A_PROGRAM = {
    "Algorand": Layout(lambda k, o: {"peerIDPrivKey.key": k.pem, "algod.token": o.hex}),
    "any-sync": Layout(
        lambda k, o: {
            "any-sync-node.yml": f"account:\n  peerId: {k.id}\n  peerKey: {b64(k.pair)}\n"
            f"  signingKey: {b64(o.pair)}\nnetwork:\n  nodes:\n    - peerId: {k.id}\n"
        }
    ),
    "Bacalhau": Layout(lambda k, o: {"libp2p_private_key": b64(k.protobuf), "user_id.pem": o.pem}),
    "Aleph.im": Layout(lambda k, o: {"keys/node-secret.pkcs8.der": k.der}),
    "Aleph Zero": Layout(lambda k, o: {"p2p_secret": k.hex, "keystore/61757261": o.hex}, False),
    "Chainflip": Layout(
        lambda k, o: {"keys/node_key_file": k.hex, "keys/signing_key_file": o.hex}, False
    ),
    "exo": Layout(lambda k, o: {"node_id.keypair": k.protobuf}),
    "Masa": _secp(
        lambda k, o: {"masa_oracle_key": k.protobuf.hex(), "masa_oracle_key.ecdsa": k.hex}
    ),
    "Ceramic": Layout(lambda k, o: {"id_ed25519_0": k.pem}, False),
    "Wormhole": Layout(
        lambda k, o: {
            "node.key": k.protobuf,
            "guardian.key": _armored("WORMHOLE GUARDIAN PRIVATE KEY", b"\x0a\x20" + o.secret),
        }
    ),
    "OriginTrail": Layout(
        lambda k, o: {"data/libp2p/privateKey": b64(k.protobuf), "data/bls/secretKey": o.hex}
    ),
    "old Polygon Edge": _secp(
        lambda k, o: {
            "libp2p/libp2p.key": k.protobuf.hex(),
            "consensus/validator.key": o.protobuf.hex(),
        }
    ),
    "Flow": Layout(
        lambda k, o: {
            "private-root-information/private-node-info_e737/node-info.priv.json": json.dumps(
                {"NetworkPrivKey": b64(k.secret), "StakingPrivKey": b64(o.secret)}
            )
        },
        False,
        "p256",
    ),
    "Besu": _secp(lambda k, o: {"key": f"0x{k.hex}", "jwt.hex": o.hex}, False),
    "Nimiq": Layout(lambda k, o: {"peer_key.dat": k.pair, "signing_key.dat": o.secret}),
    "Fleek": Layout(
        lambda k, o: {"keystore/node.pem": k.pem, "keystore/consensus.pem": o.pem}, False
    ),
    "Pathfinder": Layout(
        lambda k, o: {"p2p.json": json.dumps({"private_key": b64(k.protobuf), "peer_id": k.id})}
    ),
}

SHAPES = {
    "protobuf in base58": Layout(lambda k, o: {"id": encode_base58(k.protobuf), "b.pem": o.pem}),
    "protobuf in multibase": Layout(
        lambda k, o: {"a.yaml": f"port: 1\nsk: z{encode_base58(k.protobuf)}\n"}
    ),
    "protobuf as a list": Layout(
        lambda k, o: {"state.json": json.dumps({"port": 1, "me": list(k.protobuf)})}
    ),
    "protobuf as a Node.js Buffer": Layout(
        lambda k, o: {"k.json": json.dumps({"type": "Buffer", "data": list(k.protobuf)})}
    ),
    "protobuf in PEM armor": Layout(
        lambda k, o: {"host.pem": _armored("LIBP2P PRIVATE KEY", k.protobuf), "b.pem": o.pem}
    ),
    "protobuf under a name of digits": Layout(lambda k, o: {"data/1235": k.protobuf}),
    "protobuf in a folder named db": Layout(lambda k, o: {"db/host": k.protobuf, "a.pem": o.pem}),
    "a key folder in a database": Layout(
        lambda k, o: {"db/CURRENT": "MANIFEST-1", "db/network/id": k.protobuf}
    ),
    "a pair in base58": Layout(lambda k, o: {"node_key": encode_base58(k.pair), "id": o.pem}),
    "a node key as a Solana list": Layout(
        lambda k, o: {"p2p-keypair.json": str(list(k.pair)), "identity.json": str(list(o.pair))}
    ),
    "a node key's backup": Layout(lambda k, o: {"p2p.key": k.protobuf, "p2p.key.bak": k.protobuf}),
    "two node keys": Layout(lambda k, o: {"p2p.key": k.protobuf, "p2p.key.old": o.protobuf}, False),
    "two nodes": Layout(lambda k, o: {"a/node.key": k.pem, "b/node.key": o.pem}, False),
    "an ID in a file beside it": _secp(lambda k, o: {"a": k.hex, "b": o.hex, "id.txt": k.id}),
    "an address in a config": _secp(
        lambda k, o: {
            "secret": k.secret,
            "config.toml": f'port = 1\nannounce = ["/ip4/127.0.0.1/tcp/1/p2p/{k.id}"]\n'
            + "# comment\n" * 100,
        }
    ),
    "a bootnode's key and address": Layout(
        lambda k, o: {
            "key": k.hex,
            "other": o.hex,
            "config.yaml": f"bootnodes:\n  - /ip4/127.0.0.1/tcp/1/p2p/{o.id}\n",
        },
        False,
    ),
    "a type beside a node key": _secp(
        lambda k, o: {"nodekey.json": json.dumps({"key": k.hex, "type": "secp256k1"})}
    ),
    "a type in a node key's name": Layout(lambda k, o: {"p2p_private.ed25519": k.secret}),
    "a public key that is called a node key": Layout(
        lambda k, o: {
            "key": k.hex,
            "a.json": json.dumps({"node_key": o.public.hex(), "type": "ed25519"}),
        },
        False,
    ),
    "a genesis file's node keys": Layout(
        lambda k, o: {
            "p2p.key": k.protobuf,
            "genesis.json": json.dumps({"members": [{"network_key": b64(o.public), "stake": 1}]}),
        }
    ),
    "a damaged config with a libp2p key": Layout(
        lambda k, o: {"p2p.pem": k.pem, "c.json": json.dumps({"a": b64(o.protobuf)})[:-1]}, False
    ),
    "a database named for peers": Layout(
        lambda k, o: {"host": k.protobuf, "p2p/CURRENT": "1", "p2p/IDENTITY": "8c1f-" * 7}
    ),
    "a list of seeds": Layout(lambda k, o: {"host": k.protobuf, "p2p_seed.txt": "a.example:1"}),
    "a bare node key and a wallet": Layout(lambda k, o: {"p2p.key": k.hex, "a.pem": o.pem}, False),
    "a lone PEM": Layout(lambda k, o: {"key.pem": k.pem}, False),
    "what is left beside a wallet": Layout(lambda k, o: {"k": k.pem, "wallet.pem": o.pem}, False),
    "a TLS key named as a node's": Layout(
        lambda k, o: {"key": k.hex, "node.key": o.pem, "node.crt": "x"}, False
    ),
    "a TLS key of cfssl's": Layout(
        lambda k, o: {"key": k.hex, "peer-key.pem": o.pem, "peer.pem": "x", "ca.pem": "x"}, False
    ),
    "a TLS key far down": Layout(lambda k, o: {"key": k.hex, "tls/peer0/node.key": o.pem}, False),
    "a wallet in libp2p's format": Layout(
        lambda k, o: {"key": k.hex, "wallet/default": o.protobuf}, False
    ),
    "a wallet's section in libp2p's format": Layout(
        lambda k, o: {
            "c.toml": f'[p2p]\nkey = "{b64(k.protobuf)}"\n[wallet]\nkey = "{b64(o.protobuf)}"'
        }
    ),
    "an IPNS key": Layout(lambda k, o: {"host.key": k.protobuf, "ipns.key": o.protobuf}),
    "another peer's public key": Layout(
        lambda k, o: {"host.key": k.protobuf, "friend.key": b64(o.public_protobuf)}
    ),
    "an account in identity.json": Layout(
        lambda k, o: {
            "p2p.key": k.protobuf,
            "identity.json": json.dumps({"private_key": b64(o.pair)}),
        }
    ),
    "a sample config": Layout(
        lambda k, o: {
            ".env": f"A=1\nP2P_KEY={b64(k.protobuf)}",
            ".env.example": f"A=1\nP2P_KEY={b64(o.protobuf)}",
        }
    ),
    "a checkout's test keys": Layout(
        lambda k, o: {"data/key": k.hex, "internal/testdata/node.key": o.protobuf}, False
    ),
    "a sidecar of CometBFT": Layout(
        lambda k, o: {"config/node_key.json": _cometbft(o), "sidecar/p2p.key": k.protobuf}, False
    ),
    "a variable among wallets": _secp(
        lambda k, o: {
            ".env": f"PRIVATE_KEY=0x{o.hex}\nPEER_ID={k.id}\nP2P_PRIVATE_KEY={k.hex}\nRPC=1\n"
        }
    ),
}
LAYOUTS = LIKE_A_PROGRAM | SHAPES
