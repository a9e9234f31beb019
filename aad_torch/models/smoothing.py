"""Attention over time: a hidden Markov model over the scores of short windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

# The chain takes switches to come at random. Where a protocol spaces them evenly, old evidence
# misleads, and the chain does better to expect more switches than there are.
_HASTES = (1, 1.5, 2, 3, 4)


@dataclass(frozen=True)
class Smoother:
    """One state per talker. Scores are Gaussian, and higher on average for the attended one.

    Attributes
    ----------
    gain
        The log-likelihood that a talker gains for each unit of score.
    switch_probability
        That attention moves to some other talker between one window and the next.
    """

    gain: float
    switch_probability: float

    @classmethod
    def fit(cls, sequences: Sequence[tuple[Tensor, Tensor]]) -> Self:
        """From pairs of scores (n_windows, n_talkers) and attended talkers (n_windows,)."""
        leads, n_switches, n_steps = [], 0, 0
        for scores, attended in sequences:
            is_attended = attended[:, None] == torch.arange(scores.shape[-1], device=scores.device)
            leads.append((scores[is_attended][:, None] - scores)[~is_attended].double())
            n_switches += int(attended.diff().count_nonzero())
            n_steps += len(attended) - 1
        lead = torch.cat(leads)
        gain = float((2 * lead.mean() / lead.var(correction=0)).nan_to_num(0, 0, 0).clamp_min(0))
        # One imagined switch keeps the model able to follow some after training on none.
        counted = (n_switches + 1) / (n_steps + 2)
        tried = (cls(gain, min(haste * counted, 0.5)) for haste in _HASTES)
        return min(tried, key=lambda smoother: sum(smoother._loss(*pair) for pair in sequences))

    def causal(self, scores: Tensor, before: Tensor | None = None) -> Tensor:
        """Each talker's probability given the scores so far: (..., n_windows, n_talkers).

        `before` is the posterior (..., n_talkers) of the window before the first.
        """
        products = _running_products(self._steps(scores))
        if before is not None:
            products = before[..., None, :, None] * products
        return _normalised(products.sum(-2))

    def offline(self, scores: Tensor) -> Tensor:
        """The same given all the scores, later ones too."""
        # The chain is reversible, so the evidence from the future is a causal pass backwards.
        future = self.causal(scores.flip(-2)).flip(-2)[..., 1:, :] @ self._transitions(scores)
        past = self.causal(scores)
        return _normalised(past * torch.cat([future, torch.ones_like(past[..., :1, :])], -2))

    def _loss(self, scores: Tensor, attended: Tensor) -> float:
        return -float(self.causal(scores).gather(-1, attended[:, None]).log().sum())

    def _transitions(self, scores: Tensor) -> Tensor:
        stays = torch.eye(scores.shape[-1], dtype=torch.float64, device=scores.device)
        moves = (1 - stays) / (len(stays) - 1)
        return stays.lerp(moves, self.switch_probability)

    def _steps(self, scores: Tensor) -> Tensor:
        likelihood = (self.gain * scores.double()).softmax(-1)
        return self._transitions(scores) * likelihood[..., None, :]


def _running_products(steps: Tensor) -> Tensor:
    """The product of the matrices up to each window, up to scale, in log2(n_windows) passes."""
    reach = 1
    while reach < steps.shape[-3]:
        joined = steps[..., :-reach, :, :] @ steps[..., reach:, :, :]
        joined = joined / joined.sum((-2, -1), keepdim=True)
        steps = torch.cat([steps[..., :reach, :, :], joined], -3)
        reach *= 2
    return steps


def _normalised(weights: Tensor) -> Tensor:
    return weights / weights.sum(-1, keepdim=True)
