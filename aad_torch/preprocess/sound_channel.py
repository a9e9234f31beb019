"""Finding the audio in a channel that recorded it beside the EEG."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from aad_torch.errors import AlignmentError
from aad_torch.preprocess.triggers import MAX_DRIFT, Pairs

_EXCERPT_S = 8.0
_FEWEST_EXCERPTS, _MOST_EXCERPTS = 8, 48
_SEARCH_S = 0.5


def pair_excerpts(audio: Tensor, channel: Tensor, sfreq: float) -> Pairs:
    """Where excerpts of `audio` lie in `channel`. Both have shape (n_times,), at `sfreq` hertz.

    Drift would smear one long correlation of the waveforms. So the loudness gives a rough place,
    and short excerpts are then looked for near it.
    """
    # Differences are free of the offset and the slow drift of an EEG amplifier.
    audio, channel = audio.diff(), channel.diff()
    loudness = [(x.abs() - x.abs().mean()) for x in (audio, channel)]
    padded = pad(loudness[1], (len(audio), len(audio)))
    rough = int(_correlation(padded, loudness[0]).argmax()) - len(audio)
    # The loudness serves where the channel's own filter has bent the waveform.
    for played, recorded in ((audio, channel), loudness):
        if pairs := _excerpts_on_a_line(played, recorded, rough, sfreq):
            return pairs
    raise AlignmentError(
        "the audio cannot be found in it. Check the channel, the audio file and the EEG's rate."
    )


def _excerpts_on_a_line(audio: Tensor, channel: Tensor, rough: int, sfreq: float) -> Pairs | None:
    from scipy.stats import siegelslopes

    first, last = max(0, -rough), min(len(audio), len(channel) - rough)
    if last - first < max(len(audio) / 2, 16 * _FEWEST_EXCERPTS):
        return None
    length = min(round(_EXCERPT_S * sfreq), (last - first) // _FEWEST_EXCERPTS)
    count = min((last - first) // length, _MOST_EXCERPTS)
    starts = np.linspace(first, last - length, count).astype(int)
    reach = round(_SEARCH_S * sfreq + MAX_DRIFT * len(audio))
    index = torch.from_numpy(starts).to(audio.device)
    excerpts = audio.unfold(0, length, 1)[index]
    surroundings = pad(channel, (reach, reach)).unfold(0, length + 2 * reach, 1)[index + rough]
    # Either polarity counts. Silent excerpts say nothing.
    lags = _correlation(surroundings, excerpts).abs().argmax(-1).cpu().numpy() + rough - reach
    levels = excerpts.std(-1).cpu().numpy()
    heard = levels > 0.02 * levels.max()
    middles, lags = starts[heard] + length / 2, lags[heard]
    if len(lags) < _FEWEST_EXCERPTS // 2 or not surroundings.any():
        return None
    drift, offset = siegelslopes(lags, middles)
    tolerance = 1.5 + 0.002 * sfreq
    agree = abs(lags - offset - drift * middles) <= tolerance
    if agree.mean() < 0.75 or abs(drift) > MAX_DRIFT + 2 * tolerance / np.ptp(middles):
        return None
    return Pairs(middles[agree] / sfreq, (middles + lags)[agree] / sfreq)


def _correlation(long: Tensor, short: Tensor) -> Tensor:
    """The dot product of `short` with each stretch of `long` that is as long."""
    n_fft = 2 ** (long.shape[-1] - 1).bit_length()
    spectrum = torch.fft.rfft(long, n_fft) * torch.fft.rfft(short, n_fft).conj()
    return torch.fft.irfft(spectrum, n_fft)[..., : long.shape[-1] - short.shape[-1] + 1]
