"""Digests and seeds that depend on what they are for, not on the order of the work."""

import hashlib


def digest(*parts: object) -> str:
    """A name for these values, the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def seed_for(*parts: object) -> int:
    """A seed of its own for each purpose, so that ranks and resumed runs draw the same numbers."""
    return int(digest(*parts)[:15], 16)
