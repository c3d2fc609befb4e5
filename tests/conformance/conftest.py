import functools

import pytest

from p2pident.conformance import proofs, run
from p2pident.conformance.node import Timing
from tests.support import key_of

QUICK = Timing(gap=0, retry_delays=(0.01, 0.01, 0.01), timeout=30)
_rsa = functools.cache(lambda: key_of("rsa"))


@pytest.fixture(autouse=True)
def _one_rsa_key(monkeypatch):
    generate = proofs.generate
    monkeypatch.setattr(
        proofs, "generate", lambda kind="ed25519": _rsa() if kind == "rsa" else generate(kind)
    )


async def conform(address, *only, **timing):
    chosen = run.select(only)
    return await run.run_on_address(chosen, str(address), print, QUICK._replace(**timing))


def but_for_passes(results):
    """The verdicts other than a pass, each under the last part of its case's name."""
    assert results
    return {r.case.name.rpartition("/")[2]: r.verdict for r in results if r.verdict != "pass"}
