"""Blocking work, off Trio's loop."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar

if TYPE_CHECKING:
    import trio

_P = ParamSpec("_P")
_T = TypeVar("_T")

# Each KDF run holds its whole memory cost, so this bounds the total.
_MAX_KDF_RUNS = 4


@functools.cache
def _kdf_limiter() -> "trio.lowlevel.RunVar[trio.CapacityLimiter]":
    import trio

    return trio.lowlevel.RunVar("p2pident KDF limiter")


async def run_io(function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Run to the end even if cancelled, so that no write stops half-way."""
    import trio

    return await trio.to_thread.run_sync(functools.partial(function, *args, **kwargs))


async def run_kdf(function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """As `run_io`, for work that may run a password KDF."""
    import trio

    try:
        limiter = _kdf_limiter().get()
    except LookupError:
        limiter = trio.CapacityLimiter(_MAX_KDF_RUNS)
        _kdf_limiter().set(limiter)
    call = functools.partial(function, *args, **kwargs)
    return await trio.to_thread.run_sync(call, limiter=limiter)


async def run_abandonable(function: Callable[[], _T]) -> _T:
    """For work that writes nothing, so that cancellation need not wait for it."""
    import trio

    return await trio.to_thread.run_sync(  # type: ignore[call-arg, unused-ignore]
        function, abandon_on_cancel=True
    )
