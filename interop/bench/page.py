"""Copy a run's figures into the tables of docs/performance.md, as ranges."""

import re
from collections.abc import Sequence

from interop.bench.timing import BARE, GO, PY, Ratio, Result, described, shown, span
from interop.peer import HERE

PAGE = HERE.parent / "docs/performance.md"
# Each row of the page, and the titles of the benchmark's rows that it covers.
ROWS = {
    "connect and get a first answer, Noise": "connect and open a stream, Noise",
    "connect and get a first answer, TLS": "connect and open a stream, TLS",
    "connect and get a first answer, QUIC": "connect and open a stream, QUIC",
    "round trips to that answer, Noise": "round trips .* first answer, noise",
    "round trips to that answer, TLS": "round trips .* first answer, tls",
    "a request over TCP, uvloop": "a request, Noise on uvloop",
    "a request over TCP, Trio": "a request, Noise on Trio",
    "a request over QUIC, uvloop": "a request, QUIC on uvloop",
    "a request over QUIC, Trio": "a request, QUIC on Trio",
    "answering a request over TCP, uvloop": "answering .* on uvloop",
    "answering a request over TCP, Trio": "answering .* on Trio",
    "sending over TCP, uvloop": "(Noise|TLS) on uvloop, a write",
    "sending over TCP, Trio": "(Noise|TLS) on Trio, a write",
    "receiving 1 MiB over TCP, uvloop": "(Noise|TLS) on uvloop, receiving",
    "receiving 1 MiB over TCP, Trio": "(Noise|TLS) on Trio, receiving",
    "sending 64 KiB, with 100 streams at once": "100 streams .* a write",
    "moving 1 MiB, with a round trip of 50 ms": ".* ms away",
    "moving 64 KiB over QUIC": "QUIC on",
    "the memory of one idle connection": ".* idle connections .* memory",
    "the share of one core that all of them take": ".* idle connections .* share",
    "`node.connect` to a peer that is connected": "`node.connect`",
    "a Noise handshake, Trio": "Noise handshake on Trio",
    "sending on a channel, Trio": "stream on Trio",
    "sending on a channel, uvloop": "stream on uvloop",
    "an HTTP request that proves both ends": "HTTP authentication, first",
    "a later HTTP request, which carries a token": "HTTP authentication, with",
    "making a peer ID from a key, or from text": "public key protobuf|parsing a peer ID",
    "signing or verifying with Ed25519 or secp256k1": "Ed25519|secp256k1",
    "signing or verifying with RSA-2048": "RSA",
    "starting Python and importing `PeerId`": "a process that imports",
    "the command `p2pident id KEY`": "`p2pident id KEY`",
    "`p2pident id --lines`, with 40,000 to 400,000 keys": "`id --lines`",
    "the same with `--no-validate`": "the same with",
    "unlocking a node's key with its password": "unlocking",
    "the first signature from a vault of 1,000 to 10,000 keys": "vault of .*: open",
    "encrypting a file of 1 GiB with `skykey encrypt`": "`skykey encrypt`",
}
# Targets, and other rivals such as an earlier commit, are for those who work on the code.
_RIVALS = (PY, GO, BARE, "one stream", "the same among 5")
_TARGET = re.compile(r" ?\(target .*\)")


def summary(results: Sequence[Result]) -> dict[str, list[str]]:
    """The cells of each row of the page that this run has measured."""
    cells = {}
    for label, pattern in ROWS.items():
        if not (covered := [result for result in results if re.match(pattern, result.title)]):
            continue
        _, figures, outcomes = zip(*covered, strict=True)
        if isinstance(figures[0], str):
            remarks = dict.fromkeys(_TARGET.sub("", outcome) for outcome in outcomes)
            cells[label] = [" to ".join(sorted(set(figures), key=_number)), "; ".join(remarks)]
        else:
            ratios = [r._replace(target=None) for each in outcomes for r in each if _is_shown(r)]
            cells[label] = [span(figures, shown), described(ratios, digits=".2g")]
    return cells


def _number(figure: str) -> float:
    return float(re.match(r"[\d.]+", figure)[0])


def _is_shown(ratio: Ratio) -> bool:
    return ratio.words.endswith(_RIVALS)


def update(cells: dict[str, list[str]]) -> None:
    """Rewrite the rows with these labels, and nothing else."""
    lines = PAGE.read_text(encoding="utf-8").split("\n")
    for label, texts in cells.items():
        (at,) = (at for at, line in enumerate(lines) if line.startswith(f"| {label} |"))
        lines[at] = f"| {' | '.join([label, *texts])} |"
    PAGE.write_text("\n".join(lines), encoding="utf-8")
