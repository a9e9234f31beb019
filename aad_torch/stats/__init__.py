"""Chance levels, tests and summaries across listeners."""

import lazy_loader

# Names load on first use, so that printing a saved table does not wait for SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
