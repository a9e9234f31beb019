"""Checks of what users set, with messages that name the key."""

import math
from collections.abc import Collection

from aad_torch.errors import InputError


def require_choice(key: str, value: object, choices: Collection[object]) -> None:
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        spelling = {None: "null", True: "true", False: "false"}
        listed = ", ".join(str(spelling.get(choice, choice)) for choice in choices)  # type: ignore[call-overload]
        raise InputError(f"{key} is {value!r}. Choose from {listed}.")


def require_number(
    key: str, value: object, low: float, high: float = math.inf, whole: bool = False
) -> None:
    kinds = int if whole else int | float
    is_number = isinstance(value, kinds) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and math.isfinite(value)):  # type: ignore[operator,arg-type]
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{key} is {value!r}. Give a {'whole ' * whole}number {span}.")
