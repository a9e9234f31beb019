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
        ahead = torch.stack([moments["first_row"].transpose(0, 1) for moments in sets])
        ahead[:, 0] /= 2
        identity = torch.eye(self.n_lags, dtype=ahead.dtype, device=ahead.device)
        fourier = torch.fft.rfft(identity, self.n_fft, dim=0)
        self._cosines, self._sines = fourier.real.contiguous(), fourier.imag.contiguous()
        one_sided = self._transform(ahead)
        self.spectra = (one_sided + one_sided.mH).conj_physical()

        # Zeros bring every set to the same number of edges, and the edges to `n_lags` samples.
        n_edges = max(1, *(len(moments["edges"]) for moments in sets))
        edges = [pad(m["edges"], (0, 0, 0, 1, 0, n_edges - len(m["edges"]))) for m in sets]
        signs = [pad(m["edge_signs"], (0, n_edges - len(m["edges"]))) for m in sets]
        self.edges = self._transform(torch.stack([each.transpose(0, 1) for each in edges]))
        self.signs = torch.stack(signs)[:, None, None]
        self.means = torch.stack([m["x_sum"] / m["n"].sqrt() for m in sets])[:, :, None]

    def __call__(self, vectors: Tensor) -> Tensor:
        spectrum = self._transform(vectors)
        # Conjugating the few vectors is cheaper than the edges.
        overlap = self._restore(_apply(self.edges, spectrum.conj_physical()).conj()) * self.signs
        overlap[:, 0] = 0  # the first block row is already exact
        product = _apply(self.spectra, spectrum) + self._transform(overlap) @ self.edges
        return self._restore(product) - self.means * dot(self.means, vectors)

    def _transform(self, x: Tensor) -> Tensor:
        """The FFT over lags. For so few, a matrix product is faster and needs no transposing."""
        parts = ((waves @ x.flatten(2)) for waves in (self._cosines, self._sines))
        return torch.complex(*parts).unflatten(2, x.shape[2:])

    def _restore(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfft(spectrum, self.n_fft, dim=1)[:, : self.n_lags].contiguous()


class BandInverse:
    """A cheap stand-in for (XᵀX + λI)⁻¹, to precondition with.

    The lags are rotated to their principal axes, each of which is a narrow band. Different
    bands hardly correlate, which leaves one small matrix to invert for each.

    `alphas` has shape (n_sets, 1, n_vectors, 1). A call may bring a subset of the vectors.
    """

    def __init__(self, covariances: Covariances, alphas: Tensor) -> None:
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
        self.inverse = None
        if alphas.shape[2] == 1:
            # Inverting takes a fraction of the time of eigenvectors, which serve any λ.
            diagonal = bands.diagonal(dim1=-2, dim2=-1)
            diagonal += alphas[..., 0] + 1e-12 * diagonal.sum(-1, keepdim=True)
            self.inverse = torch.linalg.inv_ex(bands).inverse
        else:
            values, self.vectors = torch.linalg.eigh(bands)
            self.values = values.clamp_min(0)[:, :, None]

    def __call__(self, vectors: Tensor, alphas: Tensor) -> Tensor:
        rotated = (self.axes.mT @ vectors.flatten(2)).view_as(vectors)
        if self.inverse is not None:
            solved = rotated @ self.inverse
        else:
            solved = (rotated @ self.vectors).div_(self.values + alphas) @ self.vectors.mT
        return (self.axes @ solved.flatten(2)).view_as(vectors)


def _apply(matrices: Tensor, rows: Tensor) -> Tensor:
    """Each matrix times each row. MKL is several times faster when a lone row comes as a column."""
    return (matrices @ rows.mT).mT if rows.shape[-2] == 1 else rows @ matrices.mT


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Inner products of vectors as `Covariances` takes them, shape (n_sets, 1, n_vectors, 1)."""
    return (a * b).sum((1, 3), keepdim=True)


def variance_of(moments: Moments, weights: Tensor) -> Tensor:
    """The centred sum of squares of Xw, from `weights` (..., n_lags, n_inputs) to (...)."""
    vectors = weights.flatten(0, -3).transpose(0, 1)[None].contiguous()
    return dot(vectors, Covariances([moments])(vectors)).view(weights.shape[:-2])
