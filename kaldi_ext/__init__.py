"""Fewer word errors from a trained Kaldi system, with the same data.

The public API is the names in `__init__.pyi`, which docs/api.md describes, and the option classes
that they take. Everything else may change. Modules load on first use, to keep commands quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
