from .estimators import BackwardModel, ForwardModel

__all__ = ["BackwardModel", "ForwardModel"]
