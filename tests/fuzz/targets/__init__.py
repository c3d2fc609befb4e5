"""Each parser as a function of bytes, with seeds of our own making.

A target returns, or raises a P2PIdentError. Where a signature, tag or checksum guards a parser,
the target supplies it, so that the bytes reach what lies behind. Each module here has a
`TARGETS` of its own.
"""

import importlib
import pkgutil

TARGETS = {
    name: target
    for module in pkgutil.iter_modules(__path__)
    for name, target in importlib.import_module(f"{__name__}.{module.name}").TARGETS.items()
}
