"""Run every benchmark, or those named, and print a table."""

import argparse
import sys

from interop.bench import (
    commands,
    connections,
    http_auth,
    keys,
    many_peers,
    noise,
    page,
    round_trips,
    small_requests,
    storage,
)
from interop.bench.timing import COLUMNS, OPTIONS, RESULTS
from interop.peer import STACKS, Peer

BENCHMARKS = {
    run.__name__: run
    for run in (
        connections.connect,
        round_trips.round_trips,
        small_requests.requests,
        small_requests.answers,
        many_peers.many_peers,
        connections.yamux,
        connections.many_streams,
        connections.distant,
        connections.quic,
        noise.handshake,
        noise.stream,
        http_auth.http,
        keys.ids,
        keys.signatures,
        commands.startup,
        storage.unlock,
        commands.lines,
        storage.vault,
        storage.skykey,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=list(BENCHMARKS), help=", ".join(BENCHMARKS))
parser.add_argument("--rows", metavar="REGEX", help="only the rows whose titles match")
parser.add_argument("--seconds", type=float, help="the time for each row")
parser.add_argument("--rounds", type=int, help="the fewest rounds of each row")
parser.add_argument("--clock", choices=("wall", "cpu"), help="cpu is steadier on a busy machine")
parser.add_argument("--write", action="store_true", help="update docs/performance.md and its chart")
names = parser.parse_args(namespace=OPTIONS).names
if OPTIONS.write and (OPTIONS.rows or OPTIONS.clock != "wall"):
    parser.error("--write needs every row of a benchmark, by the wall clock")
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark: {', '.join(unknown)}")
sys.stdout.reconfigure(line_buffering=True)
print("| work |", " | ".join(COLUMNS), "| result |")
print("| --- " * (len(COLUMNS) + 2) + "|")
with Peer(STACKS["go"]) as go:
    for name in names:
        BENCHMARKS[name](go)
if OPTIONS.write:
    page.update(page.summary(RESULTS))
