"""One row for each program that needs one.

A program has a row if we write its files, if it has a format of its own, or if its key is bare
bytes whose type only its place tells. The search of a folder finds the other programs' keys.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from p2pident._deferred import Functions
from p2pident.formats.base import Found
from p2pident.formats.programs.files import as_json, read_storacha, write_pair, write_storacha
from p2pident.formats.programs.program import Program
from p2pident.formats.source import Source
from p2pident.keys import KeyType

if TYPE_CHECKING:
    from p2pident.formats.dep2p import key_file as dep2p
    from p2pident.formats.ethereum import keystore
    from p2pident.formats.libp2p import js_keychain, protobuf
    from p2pident.formats.programs import (
        avail,
        chainlink,
        ckb,
        defradb,
        go_waku,
        hubble,
        mina,
        multiversx,
        oasis,
    )
    from p2pident.formats.standard import openssh, prefixed, raw
else:  # a format's module is imported only when its turn comes
    dep2p = Functions("formats.dep2p.key_file")
    keystore = Functions("formats.ethereum.keystore")
    js_keychain = Functions("formats.libp2p.js_keychain")
    protobuf = Functions("formats.libp2p.protobuf")
    avail = Functions("formats.programs.avail")
    chainlink = Functions("formats.programs.chainlink")
    ckb = Functions("formats.programs.ckb")
    defradb = Functions("formats.programs.defradb")
    go_waku = Functions("formats.programs.go_waku")
    hubble = Functions("formats.programs.hubble")
    mina = Functions("formats.programs.mina")
    multiversx = Functions("formats.programs.multiversx")
    oasis = Functions("formats.programs.oasis")
    openssh = Functions("formats.standard.openssh")
    prefixed = Functions("formats.standard.prefixed")
    raw = Functions("formats.standard.raw")

_ED25519, _SECP256K1 = KeyType.ED25519, KeyType.SECP256K1
_PROTOBUF_FORMATS = ("libp2p", "libp2p-base64", "py-libp2p", "kubo-config", "js-peer-id")


def _ethereum(name: str, place: str | None) -> Program:
    """Most of Ethereum's clients keep a secp256k1 scalar in hex."""
    return Program(
        name,
        place,
        raw.read_private,
        raw.write_hex,
        "secp256k1",
        bare=_SECP256K1,
        node_id_form="discv5",
    )


def _protobuf_or_raw(source: Source) -> Found | None:
    return raw.read_unmistakable(source) or protobuf.read(source)


PROGRAMS = (
    Program(
        "kubo",
        "config",
        protobuf.read,
        protobuf.write,
        field="Identity.PrivKey",
        use="`ipfs key import` takes this file as a key for an IPNS name; to make it the node's "
        "own identity, use p2pident's restore command on its config",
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
        node_id_form="cometbft",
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
    replace(_ethereum("lighthouse", "beacon/network/key"), write=raw.write_private),
    replace(_ethereum("grandine", "network/key"), write=None, neighbour="enr.dat"),
    _ethereum("prysm", "network-keys"),
    Program(
        "teku",
        "beacon/kvstore/generated-node-key.dat",
        protobuf.read,
        protobuf.write_jvm_libp2p,
        "secp256k1",
        node_id_form="discv5",
    ),
    Program(
        "nimbus",
        None,
        keystore.read_nimbus,
        keystore.write_nimbus,
        "secp256k1",
        node_id_form="discv5",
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
        node_id_form="discv5",
    ),
    replace(_ethereum("geth", "geth/nodekey"), uses_libp2p=False),
    replace(_ethereum("reth", "discovery-secret"), write=None, uses_libp2p=False),
    _ethereum("op-node", "opnode_p2p_priv.txt"),
    _ethereum("charon", "charon-enr-private-key"),
    replace(
        _ethereum("ssv", None), write=None, own_fields=("NetworkPrivateKey", "NETWORK_PRIVATE_KEY")
    ),
    replace(
        _ethereum("nwaku", None),
        own_fields=("WAKUNODE2_NODEKEY",),
        use="nwaku has no key file; put this in the variable WAKUNODE2_NODEKEY",
    ),
    Program("go-waku", None, go_waku.read, None, "secp256k1", node_id_form="discv5"),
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
    Program("nox", "secret_key.ed25519", raw.read_private, None, "Ed25519", bare=_ED25519),
    Program(
        "ckb",
        "data/network/secret_key",
        raw.read_private,
        None,
        "secp256k1",
        bare=_SECP256K1,
        uses_libp2p=False,
        network_id=ckb.peer_id,
        node_id_form="ckb",
        known_by="network/secret_key",
    ),
    Program(
        "avail", None, avail.read, None, "Ed25519", own_fields=("secret_key.seed", "secret_key.key")
    ),
    Program("chainlink", None, chainlink.read, None, "Ed25519"),
    Program("defradb", "keys/peer-key", defradb.read, None, "Ed25519"),
    Program("hubble", ".hub/default_id.protobuf", hubble.read),
    Program("mina", None, mina.read, None, "Ed25519"),
    Program("multiversx", "config/p2pKey.pem", multiversx.read, None, "secp256k1"),
    Program("oasis", None, oasis.read, None, "Ed25519"),
)
BY_NAME = {program.name: program for program in PROGRAMS}


def of_bare_bytes(path: str) -> Program | None:
    """The program whose bare key a file's path says that it is."""
    return next((each for each in PROGRAMS if each.bare and each.keeps(path)), None)


def of_field(label: str) -> Program | None:
    """The program that a document's field belongs to, by the end of its dotted path."""
    owners = (x for x in PROGRAMS for name in x.own_fields if f".{label}".endswith(f".{name}"))
    return next(owners, None)


def _could_have_written(program: Program, found: Found) -> bool:
    """Where a place or a field has a common name, the key must be in the program's own form."""
    if program.read in (protobuf.read, protobuf.read_seeded):
        return found.format in _PROTOBUF_FORMATS
    if program.read is openssh.read:
        return found.format == "openssh"
    return program.neighbour is None or found.format in ("raw", "hex")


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
        and _could_have_written(each, found)
        and (public_key is None or each.curve in (None, public_key.curve))
    ]
    # Nabu's config differs from Kubo's only in holding a seed.
    return max(fitting, key=lambda x: (x.read is protobuf.read_seeded) == is_seed, default=None)
