from .chance import accuracy_chance
from .switch_duration import SwitchDuration, mesd

__all__ = ["SwitchDuration", "accuracy_chance", "mesd"]
