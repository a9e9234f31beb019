"""Products with the centred XᵀX, straight from its compact form."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from aad_torch.linear.moments import Moments


class Covariances:
    """The centred XᵀX of several sets of data, as an operator.

    It is block Toeplitz but for the edges, so a product is a convolution over lags: one small
    matrix product per frequency. Vectors have shape (n_sets, n_lags, n_vectors, n_inputs).
    """

    def __init__(self, sets: Sequence[Moments]) -> None:
        self.n_lags = len(sets[0]["x_sum"])
        self.n_fft = 2 * self.n_lags
        first_rows = torch.stack([moments["first_row"].transpose(0, 1) for moments in sets])
        first_rows[:, 0] /= 2
        one_sided = self._transform(first_rows)
        self.spectra = (one_sided + one_sided.mH).contiguous()

        # Zeros bring every set to the same number of edges, and the edges to `n_lags` samples.
        n_edges = max(1, *(len(moments["edges"]) for moments in sets))
        edges = [pad(m["edges"], (0, 0, 0, 1, 0, n_edges - len(m["edges"]))) for m in sets]
        signs = [pad(m["edge_signs"], (0, n_edges - len(m["edges"]))) for m in sets]
        self.edges = self._transform(torch.stack(edges).transpose(1, 2)).contiguous()
        self.signs = torch.stack(signs)[:, None, None]
        self.means = torch.stack([m["x_sum"] / m["n"].sqrt() for m in sets])[:, :, None]

    def __call__(self, vectors: Tensor) -> Tensor:
        spectrum = self._transform(vectors).contiguous()
        overlap = self._restore(spectrum @ self.edges.mH) * self.signs
        overlap[:, 0] = 0  # the first block row is already exact
        product = spectrum @ self.spectra + self._transform(overlap).contiguous() @ self.edges
        return self._restore(product) - self.means * dot(self.means, vectors)

    def _transform(self, x: Tensor) -> Tensor:
        return torch.fft.rfft(x, self.n_fft, dim=1)

    def _restore(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfft(spectrum, self.n_fft, dim=1)[:, : self.n_lags].contiguous()


class BandInverse:
    """A cheap stand-in for (XᵀX + λI)⁻¹, to precondition with.

    The lags are rotated to their principal axes, each of which is a narrow band. Different
    bands hardly correlate, which leaves one small matrix to invert for each.
    """

    def __init__(self, covariances: Covariances) -> None:
        n_lags, n_fft = covariances.n_lags, covariances.n_fft
        entering = covariances.edges * (covariances.signs > 0).mT
        power = (covariances.spectra + entering.mH @ entering).real
        lag = torch.arange(n_lags, device=power.device)
        autocorrelation = torch.fft.irfft(power.diagonal(dim1=-2, dim2=-1).sum(-1), n_fft)
        self.axes = torch.linalg.eigh(autocorrelation[:, (lag[:, None] - lag).abs()]).eigenvectors
        gains = torch.fft.rfft(self.axes, n_fft, dim=1).abs().square() / n_lags
        gains[:, 0] /= 2
        gains[:, -1] /= 2
        bands = (gains.mT @ power.flatten(2)).unflatten(2, power.shape[2:])
        values, self.vectors = torch.linalg.eigh(bands)
        self.values = values.clamp_min(0)[:, :, None]

    def __call__(self, vectors: Tensor, alphas: Tensor) -> Tensor:
        """With `alphas` of shape (n_sets, 1, n_vectors, 1)."""
        rotated = (self.axes.mT @ vectors.flatten(2)).view_as(vectors)
        solved = (rotated @ self.vectors).div_(self.values + alphas) @ self.vectors.mT
        return (self.axes @ solved.flatten(2)).view_as(vectors)


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Inner products of vectors as `Covariances` takes them, shape (n_sets, 1, n_vectors, 1)."""
    return (a * b).sum((1, 3), keepdim=True)


def variance_of(moments: Moments, weights: Tensor) -> Tensor:
    """The centred sum of squares of Xw, from `weights` (..., n_lags, n_inputs) to (...)."""
    vectors = weights.flatten(0, -3).transpose(0, 1)[None].contiguous()
    return dot(vectors, Covariances([moments])(vectors)).view(weights.shape[:-2])
