"""Unlocking a node key, a vault as it grows, and encrypting a large file."""

import itertools
import os
import random
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

import trio
from argon2.low_level import Type, hash_secret_raw
from nacl import bindings as sodium

from interop.bench.commands import run_cli
from interop.bench.timing import (
    BARE,
    US,
    Contender,
    Stopwatch,
    Target,
    Timing,
    each,
    interleave,
    median,
    remark,
    row,
    shown,
    verdict,
)
from interop.peer import Peer
from p2pident import Identity, PrivateKey, store
from p2pident.formats import Argon2Cost
from p2pident.skykey import SkykeyManager, background, encrypt_file
from p2pident.skykey.container import CHUNK_SIZE
from p2pident.store import files
from p2pident.vault import KeyEntry, Vault

_PASSWORD = "a benchmark"
_ARGON2 = each(
    lambda _: hash_secret_raw(b"password", bytes(16), 3, 65_536, 4, 32, Type.ID), lambda: [0]
)
_SIZES = (1000, 10_000)
_CHUNKS_IN_A_GIB = 2**30 // CHUNK_SIZE


def _in_trio(work: Callable[[], Awaitable[object]]) -> Contender:
    async def run() -> Timing:
        watch = Stopwatch()
        await work()
        return watch.per(1)

    return lambda: trio.run(run)


async def _longest_stall(work: Callable[[], Awaitable[object]]) -> float:
    longest = 0.0

    async def tick() -> None:
        nonlocal longest
        while True:
            before = time.perf_counter()
            await trio.sleep(0.001)
            longest = max(longest, time.perf_counter() - before - 0.001)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(tick)
        for _ in range(10):
            await work()
        nursery.cancel_scope.cancel()
    return longest


def unlock(_: Peer) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store.load_or_create(path := Path(folder, "node.key"), password=_PASSWORD)

        async def load() -> None:
            (await Identity.load_or_create(path, password=_PASSWORD)).close()

        row("unlocking a node key", {US: _in_trio(load), BARE: _ARGON2}, Target(BARE, time=1.1))
        stall = trio.run(_longest_stall, load)
        remark(
            "longest stall of Trio's loop in 10 unlocks",
            shown(stall),
            "(target 20 ms" + verdict(stall <= 0.02),
        )


async def _filled(path: Path, size: int, **options: Argon2Cost) -> Path:
    keys = [PrivateKey.generate() for _ in range(size)]
    async with (await Vault.create(path, password=_PASSWORD, **options)).unlock(
        _PASSWORD
    ) as unlocked:
        # In one transaction, as an import of records does it.
        unlocked._session.add_all(
            [(KeyEntry(str(n), k.public_key, 0), k) for n, k in enumerate(keys)]
        )
    return path


def _first_signature(path: Path, size: int) -> Contender:
    async def work() -> None:
        async with (await Vault.open(path)).unlock(_PASSWORD) as keys:
            (await keys.get(str(random.randrange(size)))).sign(b"message")

    return _in_trio(work)


def _look_up(path: Path, size: int) -> Contender:
    async def run() -> Timing:
        async with (await Vault.open(path)).unlock(_PASSWORD) as keys:
            watch = Stopwatch()
            for number in random.sample(range(size), 50):
                await keys.get(str(number))
            return watch.per(50)

    return lambda: trio.run(run)


def _password_change(path: Path, _size: int) -> Contender:
    vault = trio.run(Vault.open, path)
    return _in_trio(lambda: vault.change_password(password=_PASSWORD, new_password=_PASSWORD))


def vault(_: Peer) -> None:
    cheap = Argon2Cost(memory_kib=8, passes=1, lanes=1)
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, str(number)) for number in itertools.count())
        for size in _SIZES:
            contenders = {
                US: _first_signature(trio.run(_filled, next(paths), size), size),
                BARE: _ARGON2,
            }
            row(
                f"vault of {size:,}: open, unlock, first signature",
                contenders,
                Target(BARE, time=1.5),
            )
        # With next to no Argon2, which would hide how the rest grows.
        vaults = {
            size: trio.run(lambda s=size: _filled(next(paths), s, cost=cheap)) for size in _SIZES
        }
        for title, make in (
            ("look-up", _look_up),
            ("password change without Argon2", _password_change),
        ):
            results = interleave({str(size): make(path, size) for size, path in vaults.items()}, 7)
            small, large = map(median, results.values())
            figures = f"{shown(small)}, {shown(large)}"
            remark(f"vault of 1,000 and 10,000: {title}", figures, f"{large / small:.2f}x the time")


def _cipher_alone(chunk: bytes) -> Timing:
    state, watch = sodium.crypto_secretstream_xchacha20poly1305_state(), Stopwatch()
    sodium.crypto_secretstream_xchacha20poly1305_init_push(state, os.urandom(32))
    for _ in range(_CHUNKS_IN_A_GIB):
        sodium.crypto_secretstream_xchacha20poly1305_push(state, chunk)
    return watch.per(1)


def _disk_alone(source: Path, target: Path) -> Timing:
    """A synced copy that overlaps its reads, writes and syncs, which a plain one does not."""
    watch = Stopwatch()
    with source.open("rb") as reader, target.open("wb") as writer:
        chunks = background.read_chunks(reader, CHUNK_SIZE)
        background.write_chunks(writer, iter(chunks.__next__, b""))
        chunks.close()
        files.sync(writer)
    timing = watch.per(1)
    target.unlink()
    return timing


def skykey(_: Peer) -> None:
    with tempfile.TemporaryDirectory() as folder:
        keys, source, target = (Path(folder, name) for name in ("keys", "source", "target"))
        key, chunk = trio.run(SkykeyManager(keys).create, "name"), os.urandom(CHUNK_SIZE)
        peaks, limits = [], []
        with source.open("wb") as file:
            file.writelines([chunk] * _CHUNKS_IN_A_GIB)
            files.sync(file)

        def command() -> Timing:
            timing, peak = run_cli("skykey", "encrypt", keys, "name", source, "-o", target)
            target.unlink()
            peaks.append(peak)
            return timing

        def call() -> Timing:
            timing = _in_trio(lambda: encrypt_file(key, source, target))()
            target.unlink()
            return timing

        def slower() -> Timing:
            limits.append((_cipher_alone(chunk), _disk_alone(source, target)))
            return max(limits[-1])

        for title, ours in (
            ("`skykey encrypt`, 1 GiB, synced to disk", command),
            ("`encrypt_file`, the same without a process to start", call),
        ):
            row(title, {US: ours, BARE: slower}, Target(BARE, speed=0.8), rounds=7)
    if peaks:
        cipher, disk = (shown(median(list(timings))) for timings in zip(*limits, strict=True))
        remark("its cipher alone, and its disk alone", f"{cipher}, {disk}", "bare is the slower")
        peak = max(peaks)
        remark("its peak memory", f"{peak:.0f} MiB", "(target 100 MiB" + verdict(peak < 100))
