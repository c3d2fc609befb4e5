"""Run every benchmark, or those named, and print a table."""

import argparse
import sys

from interop.bench import commands, http_auth, keys, noise, round_trips, storage
from interop.bench.timing import COLUMNS
from interop.peer import STACKS, Peer

BENCHMARKS = {
    run.__name__: run
    for run in (
        noise.handshake,
        noise.stream,
        round_trips.dial,
        http_auth.http,
        keys.ids,
        keys.signatures,
        commands.startup,
        storage.unlock,
        commands.lines,
        storage.vault,
        commands.skykey,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=list(BENCHMARKS), help=", ".join(BENCHMARKS))
names = parser.parse_args().names
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark: {', '.join(unknown)}")
sys.stdout.reconfigure(line_buffering=True)
print("| work |", " | ".join(COLUMNS), "| result |")
print("| --- " * (len(COLUMNS) + 2) + "|")
with Peer(STACKS["go"]) as go:
    for name in names:
        BENCHMARKS[name](go)
