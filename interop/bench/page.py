"""Copy a run's figures into the tables of docs/performance.md, as ranges."""

import re
from collections.abc import Sequence

from interop.bench.timing import Result, described, shown, span
from interop.peer import HERE

PAGE = HERE.parent / "docs/performance.md"
# Each row of the page, and the titles of the benchmark's rows that it covers.
ROWS = {
    "connect and get a first answer, Noise": "connect and open a stream, Noise",
    "the same, TLS": "connect and open a stream, TLS",
    "the same, QUIC": "connect and open a stream, QUIC",
    "round trips to that answer, Noise": "round trips .* first answer, noise",
    "round trips to that answer, TLS": "round trips .* first answer, tls",
    "Trio, Noise, a write of 100 bytes to 1 MiB": "Noise on Trio, a write",
    "Trio, TLS, the same writes": "TLS on Trio, a write",
    "Trio, receiving 1 MiB": "(Noise|TLS) on Trio, receiving",
    "uvloop, Noise, the same writes": "Noise on uvloop, a write",
    "uvloop, TLS, the same writes": "TLS on uvloop, a write",
    "uvloop, receiving 1 MiB": "(Noise|TLS) on uvloop, receiving",
    "100 streams at once, a write of 64 KiB": "100 streams .* a write",
    "the first of them to finish, over the last": "100 streams .* the first",
    "1 MiB through a relay that adds 50 ms": ".* ms away",
    "QUIC, sending or receiving 64 KiB": "QUIC on",
    "Noise handshake on Trio": "Noise handshake on Trio",
    "Noise handshake without I/O": "Noise handshake without",
    "a connection on uvloop": "a whole connection on uvloop",
    "round trips until `dial` returns, and to an answer": "round trips .* bare channel",
    "Trio, a write of 100 bytes to 1 MiB": "stream on Trio",
    "uvloop, the same writes": "stream on uvloop",
    "HTTP authentication, first request": "HTTP authentication, first",
    "HTTP authentication, with a token": "HTTP authentication, with",
    "a peer ID from a key, or from text": "public key protobuf|parsing a peer ID",
    "Ed25519 or secp256k1, sign or verify": "Ed25519|secp256k1",
    "RSA-2048, sign or verify": "RSA",
    "a process that imports `PeerId`": "a process that imports",
    "`id --lines`, 40,000 to 400,000 keys": "`id --lines`",
    "the same with `--no-validate`": "the same with",
    "unlocking a node key": "unlocking",
    "the longest stall of Trio's loop meanwhile": "longest stall",
    "first signature from a vault of 1,000 to 10,000 keys": "vault of .*: open",
    "a look-up in each": "vault of .*: look-up",
    "their password change, without Argon2id": "vault of .*: password",
    "`skykey encrypt`, 1 GiB, synced to disk": "`skykey encrypt`",
    "`encrypt_file`, the same with no process to start": "`encrypt_file`",
}


def summary(results: Sequence[Result]) -> dict[str, list[str]]:
    """The cells of each row of the page that this run has measured."""
    cells = {}
    for label, pattern in ROWS.items():
        if not (covered := [result for result in results if re.match(pattern, result.title)]):
            continue
        _, figures, outcomes = zip(*covered, strict=True)
        if isinstance(figures[0], str):
            cells[label] = [", ".join(figures), "; ".join(dict.fromkeys(outcomes))]
        else:
            cells[label] = [span(figures, shown), described(r for rs in outcomes for r in rs)]
    return cells


def update(cells: dict[str, list[str]]) -> None:
    """Rewrite the rows with these labels, and nothing else."""
    lines = PAGE.read_text(encoding="utf-8").split("\n")
    for label, texts in cells.items():
        (at,) = (at for at, line in enumerate(lines) if line.startswith(f"| {label} |"))
        lines[at] = f"| {' | '.join([label, *texts])} |"
    PAGE.write_text("\n".join(lines), encoding="utf-8")
