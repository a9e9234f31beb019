"""One module per source of recordings, and the cache of prepared data."""

import lazy_loader

# A run imports only the reader that it uses, and that reader's libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
