"""The key under which a simulator's recordings are cached."""

from dataclasses import fields, replace
from typing import Any


def cache_key(simulator: Any, version: int) -> str:
    """Name all that the samples depend on. Adding or choosing listeners changes nobody's.

    A setting with `repr=False` counts only when it is set, so data cached without it stays valid.
    """
    key = repr((version, replace(simulator, n_subjects=1, subjects=None, select={})))
    for option in (option for option in fields(simulator) if not option.repr):
        if (value := getattr(simulator, option.name)) not in (option.default, []):
            key += f" {option.name}={value!r}"
    return key
