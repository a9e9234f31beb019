"""Results on disk, tables and figures."""
