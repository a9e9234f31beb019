"""One module per source of recordings, and the cache of prepared data."""
