"""What the shipped networks' constructors share."""

from torch import nn

from aad_torch.errors import InputError


def require_counts(group: str, **counts: object) -> None:
    for name, count in counts.items():
        if type(count) is not int or count < 1:
            raise InputError(f"{group}.{name} is {count!r}. Give a whole number, at least 1.")


def initialise_like_keras(model: nn.Module) -> None:
    """Glorot-uniform weights and zero biases, which the published networks started from."""
    for layer in model.modules():
        if isinstance(layer, nn.Conv1d | nn.Linear):
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                nn.init.zeros_(layer.bias)
