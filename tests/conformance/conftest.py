import functools

import pytest
from trio.testing import MockClock

from p2pident.conformance import proofs, run, specs
from p2pident.conformance.case import judge
from p2pident.conformance.node import Timing
from tests.support import key_of

QUICK = Timing(gap=0, retry_delays=(0.01, 0.01, 0.01), timeout=30)
NOISE = ("connections", "peer-ids", "noise")
EVERYTHING = [case.name for case in specs.LISTENER]
_rsa = functools.cache(lambda: key_of("rsa"))


@pytest.fixture(autouse=True)
def _one_rsa_key(monkeypatch):
    generate = proofs.generate
    monkeypatch.setattr(
        proofs, "generate", lambda kind="ed25519": _rsa() if kind == "rsa" else generate(kind)
    )


@pytest.fixture
def skipping_clock():
    """Real time, but once every task has been idle for a moment it jumps to the next deadline."""
    return MockClock(rate=1, autojump_threshold=0.1)


async def conform(address, *only, **timing):
    """With no names, the cases that run on Noise."""
    chosen = specs.select(specs.LISTENER, only or NOISE)
    return await run.run_on_address(chosen, str(address), print, QUICK._replace(**timing))


async def conform_adapter(adapter, *only, **timing):
    chosen = specs.select(specs.ADAPTER, only)
    return await run.run_on_adapter(chosen, adapter, print, QUICK._replace(**timing))


async def run_case(case, subject):
    return await judge(case, lambda: case.check(subject))


def but_for_passes(results):
    """The verdicts other than a pass, each under the last part of its case's name."""
    assert results
    return {r.case.name.rpartition("/")[2]: r.verdict for r in results if r.verdict != "pass"}
