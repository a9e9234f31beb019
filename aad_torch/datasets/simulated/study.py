"""A simulated study in the design of Eqlimi et al.: three tasks, four backgrounds and an exam."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from aad_torch.channels import BIOSEMI64, positions
from aad_torch.datasets.dataset import Dataset, Entry
from aad_torch.datasets.simulated.cache_key import cache_key
from aad_torch.datasets.simulated.synthesis import Head, coloured_noise, generator_for
from aad_torch.recording import Label, Recording
from aad_torch.settings import require_number

# Raise this when the same settings come to give other samples, so that caches are refilled.
_MODEL_VERSION = 1
_NOISES = ("MT", "HW", "FT")
_BACKGROUNDS = ("PK", *_NOISES)
_DISTURBANCES = {"PK": 0.0, "MT": 1.0, "HW": 0.25, "FT": 0.5}
_ALPHA_STEPS = {"LA": 0.0, "BA": 0.5, "BUA": 1.0}
# One site of each region comes first, so that a small cap has all six.
_CHANNELS = tuple(dict.fromkeys([*"Fp1 Cz T7 T8 Pz Oz Fp2 Fz C3 C4 P3 P4".split(), *BIOSEMI64]))  # noqa: SIM905
_STATE_SPREAD = 0.15  # SD of the log of a rhythm's size, from one recording to the next
_THETA_UV, _THETA_SPREAD = 7.0, 0.35
_BLINK_UV, _BLINK_EVERY_S, _BLINK_SD_S = 300.0, 4.0, 0.06


@dataclass(frozen=True, kw_only=True)
class SimulatedStudy(Dataset):
    """A simulated study for `task=spectral`, with lectures, background noises and exams.

    Parameters
    ----------
    n_subjects, n_lectures
        The number of listeners, and of lectures, each with a topic and an exam score.
    n_repeats
        How often each noise is heard without a lecture, both attended and unattended.
    duration_s, n_channels, sfreq
        The length of a recording, its number of channels, and their rate in hertz.
    task_effect
        The logarithm of alpha's amplitude when the noise is ignored, over that in a lecture.
    exam_effect
        How much central theta raises the exam score.
    effect_spread
        How much listeners differ in their changes of alpha.
    background_effect
        How far noise raises theta and, apart from that, lowers the exam score.
    seed
        The same seed gives the same data.
    """

    name: ClassVar[str] = "simulated_study"
    simulated: ClassVar[bool] = True

    n_subjects: int = 23
    n_lectures: int = 8
    n_repeats: int = 1
    duration_s: float = 40.0
    n_channels: int = 12
    sfreq: float = 128.0
    task_effect: float = 0.5
    exam_effect: float = 1.0
    seed: int = 0
    # These are in the cache key only when set.
    effect_spread: float = field(default=0.0, repr=False)
    background_effect: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        ranges = {
            "n_subjects": (1, 1_000),
            "n_lectures": (1, 100),
            "n_repeats": (0, 100),
            "duration_s": (2, 3600),
            "n_channels": (2, len(_CHANNELS)),
            "sfreq": (64, 2048),
            "task_effect": (-5, 5),
            "exam_effect": (-5, 5),
            "effect_spread": (0, 5),
            "background_effect": (-5, 5),
        }
        for key, (low, high) in ranges.items():
            require_number(f"data.{key}", getattr(self, key), low, high, key.startswith("n_"))

    def scan(self) -> list[Entry]:
        key, entries = cache_key(self, _MODEL_VERSION), []
        for subject in range(1, self.n_subjects + 1):
            for number, labels in enumerate(self._conditions(subject), start=1):
                name = f"S{subject}_{number}_{labels['task']}_{labels['background']}"
                if "topic" in labels:
                    labels["exam"] = self._keywords(f"S{subject}", name, labels)
                read = partial(self._simulate, f"S{subject}", name, labels)
                entries.append(Entry(name, f"S{subject}", key, read, labels))
        return entries

    def _conditions(self, subject: int) -> list[dict[str, Label]]:
        """Backgrounds rotate over listeners, so that every topic is heard in each."""
        conditions: list[dict[str, Label]] = [
            {"task": "LA", "background": _BACKGROUNDS[(subject + i) % 4], "topic": f"topic{i + 1}"}
            for i in range(self.n_lectures)
        ]
        for task in ("BA", "BUA"):
            conditions += [{"task": task, "background": name} for name in _NOISES * self.n_repeats]
        return conditions

    def _simulate(self, subject: str, name: str, labels: dict[str, Label]) -> list[Recording]:
        generator = generator_for(self.seed, "study", name)
        n_times, channels = round(self.duration_s * self.sfreq), _CHANNELS[: self.n_channels]
        places = torch.from_numpy(positions(channels)).float()

        def rhythm(hertz: float, width: float) -> Tensor:
            def amplitude(freqs: Tensor) -> Tensor:
                return torch.exp(-0.5 * ((freqs - hertz) / width) ** 2)

            return coloured_noise([n_times], self.sfreq, amplitude, generator)

        def patch(centre: tuple[float, float, float], width: float) -> Tensor:
            return torch.exp(-(places - torch.tensor(centre)).norm(dim=-1, keepdim=True) / width)

        # A recording's state moves all its channels together, as in real EEG.
        alpha, overall = torch.randn(2, generator=generator)
        log_alpha = _STATE_SPREAD * alpha + self.task_effect * _ALPHA_STEPS[str(labels["task"])]
        log_alpha += self.effect_spread * self._trait(f"alpha in {labels['task']}", subject)
        log_alpha += self.effect_spread * self._trait(f"alpha in {labels['background']}", subject)
        head = Head.random(channels, self.sfreq, generator_for(self.seed, "head", subject))
        eeg = head.background(log_alpha.exp().expand(n_times), generator)
        eeg *= torch.exp(_STATE_SPREAD * overall)
        theta = self._trait("engagement", name) + self._disturbance(labels)
        theta_uv = _THETA_UV * math.exp(_THETA_SPREAD * theta)
        eeg += patch((0, 0, 1), 1.0) * theta_uv * rhythm(5.5, 0.7)
        blinks, reference = self._blinks(n_times, generator), 20 * rhythm(0, 10)
        eeg += patch((0, 1, -0.2), 0.5) * blinks + reference
        aux = {"Nose": reference, "VEOG": 10 * rhythm(0, 10) - blinks}
        return [Recording(eeg, self.sfreq, channels, subject, name, aux=aux, labels=labels)]

    def _blinks(self, n_times: int, generator: torch.Generator) -> Tensor:
        chance = 1 / (_BLINK_EVERY_S * self.sfreq)
        onsets = (torch.rand(n_times, generator=generator) < chance).float()
        freqs = torch.fft.rfftfreq(n_times, 1 / self.sfreq)
        area = _BLINK_UV * _BLINK_SD_S * self.sfreq * (2 * torch.pi) ** 0.5
        pulse = area * torch.exp(-2 * (torch.pi * _BLINK_SD_S * freqs) ** 2)
        return torch.fft.irfft(torch.fft.rfft(onsets) * pulse, n_times)

    def _keywords(self, subject: str, name: str, labels: dict[str, Label]) -> int:
        """How many the listener recalls. Engagement, which shows as central theta, helps."""
        knowledge = self.exam_effect * self._trait("engagement", name)
        knowledge += 0.7 * self._trait("luck", name) + 0.5 * self._trait("ability", subject)
        knowledge -= self._disturbance(labels)
        return max(0, round(20 + 3 * (knowledge + self._trait("ease", labels["topic"]))))

    def _disturbance(self, labels: dict[str, Label]) -> float:
        """How far the background raises theta and lowers the exam score, each on its own."""
        return self.background_effect * _DISTURBANCES[str(labels["background"])]

    def _trait(self, trait: str, whose: Label) -> float:
        return float(torch.randn(1, generator=generator_for(self.seed, trait, whose)))
