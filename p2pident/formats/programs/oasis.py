"""An Oasis node's PEM files, which hold bare Ed25519 keys. Only their names tell their jobs."""

import os

from p2pident.formats.base import Found, Key, OtherKey
from p2pident.formats.source import Source
from p2pident.keys import bare

NAME = "oasis"
_JOBS = {
    "p2p": None,
    "identity": "the key that registers an Oasis node",
    "consensus": "an Oasis node's consensus key",
    "vrf": "an Oasis node's VRF key",
    "entity": "the key of an Oasis node's owner",
}


def _is_in_a_nodes_folder(source: Source, stem: str) -> bool:
    """go-dep2p has the same private block, and a file of it may be named identity.pem too."""
    others = (f"{other}{ending}" for other in _JOBS for ending in (".pem", "_pub.pem"))
    return any(source.has_neighbour(name) for name in others if name != f"{stem}.pem")


def read(source: Source) -> Found | None:
    if source.block("STATIC ENTROPY") is not None:
        raise OtherKey(
            "this is an Oasis node's random seed for its connections, not its identity",
            "pass p2p.pem instead",
        )
    stem = os.path.basename(source.file or "").removesuffix(".pem").removesuffix("_pub")
    private, public = (source.block(f"ED25519 {half} KEY") or b"" for half in ("PRIVATE", "PUBLIC"))
    key: Key
    if len(public) == 32:
        key = bare.public_key("Ed25519", public)
    elif len(private) == 64 and (
        source.format == NAME or (stem in _JOBS and _is_in_a_nodes_folder(source, stem))
    ):
        key = bare.private_key("Ed25519", private)
    else:
        return None
    job = _JOBS.get(stem)
    return Found(NAME, key, other_job=job and f"{job} (its libp2p key is p2p.pem)")
