"""One row for each real program."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

from p2pident.errors import UnsupportedKey
from p2pident.formats.base import Found, Key, Options, public_half
from p2pident.formats.dep2p import key_file as dep2p
from p2pident.formats.ethereum import keystore
from p2pident.formats.libp2p import js_keychain, protobuf
from p2pident.formats.programs.files import as_json, read_storacha, write_pair, write_storacha
from p2pident.formats.source import Source
from p2pident.formats.standard import openssh, prefixed, raw
from p2pident.keys import KeyType, PrivateKey

_ED25519, _SECP256K1 = KeyType.ED25519, KeyType.SECP256K1


@dataclass(frozen=True)
class Program:
    name: str
    # The key file's path in a data folder; `*` stands for any one folder.
    place: str | None
    # Reads the file, or the value of `field`.
    read: Callable[[Source], Found | None]
    write: Callable[[PrivateKey, Options], bytes] | None = None
    # The only curve that it can use.
    curve: str | None = None
    _: KW_ONLY
    # What it takes 32 bare bytes for.
    bare: KeyType | None = None
    # The field or variable that holds the key.
    field: str | None = None
    # Fields or variables whose name alone gives the program away. `read` is given their value,
    # however short it is.
    own_fields: tuple[str, ...] = ()
    # False where the key names the node in another network, so a libp2p key may lie beside it.
    uses_libp2p: bool = True
    encrypts: bool = False
    # The end of a path that gives the program away, where less than `place` does.
    known_by: str | None = None
    # What to do with a file that we wrote, if not to put it at `place`.
    use: str | None = None

    def applied_to(self, source: Source) -> Source:
        return replace(source, program=self.name, bare_type=self.bare)

    def check(self, key: Key) -> None:
        found = public_half(key).curve or "RSA"
        if self.curve not in (None, found):
            raise UnsupportedKey(
                f"{self.name} cannot use this {found} key", f"it needs a {self.curve} key"
            )

    def advice(self, _key: Key, _with_password: bool) -> str:
        return self.use or f"this belongs at {self.place} in the data folder of {self.name}"

    def keeps(self, path: str) -> bool:
        """Whether the path is where this program keeps its key."""
        tail = self.known_by or self.place
        return tail is not None and f"/{path.replace(os.sep, '/')}".endswith(f"/{tail}")


def _in_hex(name: str, place: str) -> Program:
    return Program(name, place, raw.read_private, raw.write_hex, "secp256k1", bare=_SECP256K1)


def _protobuf_or_raw(source: Source) -> Found | None:
    return raw.read_unmistakable(source) or protobuf.read(source)


PROGRAMS = (
    Program(
        "kubo",
        "config",
        protobuf.read,
        protobuf.write,
        field="Identity.PrivKey",
        use="give it to `ipfs key import NAME FILE`, which puts it in the data folder's keystore; "
        "for the node's own ID, put `--to libp2p-base64` in Identity.PrivKey of its config, "
        "and the ID in Identity.PeerID",
    ),
    Program("nabu", "config", protobuf.read_seeded, None, "Ed25519", field="Identity.PrivKey"),
    Program(
        "ipfs-cluster",
        "identity.json",
        protobuf.read,
        as_json({"id": "$peer_id", "private_key": "$protobuf"}, indent=4),
        field="private_key",
    ),
    Program(
        "lotus",
        "keystore/NRUWE4BSOAWWQ33TOQ",
        protobuf.read,
        as_json({"Type": "libp2p-host", "PrivateKey": "$protobuf"}),
        field="PrivateKey",
    ),
    Program(
        "celestia", "keys/OAZHALLLMV4Q", protobuf.read, as_json({"body": "$protobuf"}), field="body"
    ),
    Program(
        "spacemesh",
        "p2p/p2p.key",
        protobuf.read,
        as_json({"Key": "$protobuf", "ID": "$peer_id"}),
        field="Key",
    ),
    Program(
        "cometbft",
        "config/node_key.json",
        raw.read_private,
        as_json({"priv_key": {"type": "tendermint/PrivKeyEd25519", "value": "$raw"}}),
        "Ed25519",
        field="priv_key.value",
        uses_libp2p=False,
    ),
    Program(
        "rollkit",
        "config/node_key.json",
        raw.read_private,
        as_json({"priv_key": "$raw", "pub_key": "$public_raw"}),
        "Ed25519",
        field="priv_key",
    ),
    Program(
        "bee", "keys/libp2p_v2.key", keystore.read_v3, keystore.write_bee, "P-256", encrypts=True
    ),
    Program(
        "storacha",
        None,
        read_storacha,
        write_storacha,
        "Ed25519",
        use="storacha has no key file; give this string to it as its private key",
    ),
    Program("forest", "libp2p/keypair", raw.read_private, write_pair, "Ed25519"),
    Program(
        "w3name",
        None,
        _protobuf_or_raw,
        write_pair,
        "Ed25519",
        bare=_SECP256K1,
        use="w3name has no data folder; give this file's bytes to `Name.from`",
    ),
    Program("helia", "pkcs8/self.data", js_keychain.read, js_keychain.write_helia, encrypts=True),
    Program(
        "substrate",
        "chains/*/network/secret_ed25519",
        raw.read_private,
        raw.write_private,
        "Ed25519",
        bare=_ED25519,
        known_by="secret_ed25519",
    ),
    Program(
        "lighthouse",
        "beacon/network/key",
        raw.read_private,
        raw.write_private,
        "secp256k1",
        bare=_SECP256K1,
    ),
    _in_hex("prysm", "network-keys"),
    Program(
        "teku",
        "beacon/kvstore/generated-node-key.dat",
        protobuf.read,
        protobuf.write_jvm_libp2p,
        "secp256k1",
    ),
    Program(
        "nimbus",
        None,
        keystore.read_nimbus,
        keystore.write_nimbus,
        "secp256k1",
        encrypts=True,
        use="name this file to nimbus with --netkey-file, and keep its mode 0600",
    ),
    Program(
        "lodestar",
        "peer-id.json",
        protobuf.read,
        as_json({"id": "$peer_id", "pubKey": "$public_protobuf", "privKey": "$protobuf"}, indent=2),
        "secp256k1",
        field="privKey",
    ),
    _in_hex("geth", "geth/nodekey"),
    _in_hex("op-node", "opnode_p2p_priv.txt"),
    _in_hex("charon", "charon-enr-private-key"),
    Program(
        "nwaku",
        None,
        raw.read_private,
        raw.write_hex,
        "secp256k1",
        bare=_SECP256K1,
        own_fields=("WAKUNODE2_NODEKEY",),
        use="nwaku has no key file; put this in the variable WAKUNODE2_NODEKEY",
    ),
    Program(
        "jvm-libp2p",
        None,
        protobuf.read_seeded,
        protobuf.write_jvm_libp2p,
        use="jvm-libp2p has no data folder; give this file's bytes to `unmarshalPrivateKey`",
    ),
    Program(
        "go-dep2p",
        None,
        dep2p.read,
        dep2p.write_node,
        use="go-dep2p has no fixed place for it; name this file as the node's identity file",
    ),
    Program("near", "node_key.json", prefixed.read_near, field="secret_key", uses_libp2p=False),
    Program("iroh", "keypair", openssh.read, None, "Ed25519"),
)
BY_NAME = {program.name: program for program in PROGRAMS}


def of_bare_bytes(path: str) -> Program | None:
    """The program whose bare key a file's path says that it is."""
    return next((each for each in PROGRAMS if each.bare and each.keeps(path)), None)


def of_field(label: str) -> Program | None:
    """The program that a document's field belongs to, by the end of its dotted path."""
    owners = (x for x in PROGRAMS for name in x.own_fields if f".{label}".endswith(f".{name}"))
    return next(owners, None)


def recognise(found: Found, path: str) -> Program | None:
    """The program whose file this is, by its place and by what it holds."""
    if owner := of_field(found.field or ""):
        return owner
    public_key, is_seed = found.public_key, found.format == "py-libp2p"
    fitting = [
        each
        for each in PROGRAMS
        if (each.keeps(path) or found.format == each.name)
        and found.field == each.field
        and (public_key is None or each.curve in (None, public_key.curve))
    ]
    # Nabu's config differs from Kubo's only in holding a seed.
    return max(fitting, key=lambda x: (x.read is protobuf.read_seeded) == is_seed, default=None)
