"""Simulated listeners, about as hard to decode as real ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from aad_torch.channels import BIOSEMI64
from aad_torch.datasets.dataset import Dataset, Entry
from aad_torch.datasets.simulated.cache_key import cache_key
from aad_torch.datasets.simulated.synthesis import (
    LISTENER_SPREAD,
    Head,
    generator_for,
    speech_envelope,
    word_onsets,
)
from aad_torch.errors import InputError
from aad_torch.recording import Impulses, Label, Recording, Span
from aad_torch.settings import require_number

# Raise this when the same settings come to give other samples, so that caches are refilled.
_MODEL_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class Simulated(Dataset):
    """Simulated listeners, who all hear the same stories and are about as hard as real ones.

    Parameters
    ----------
    n_subjects, n_recordings, duration_s
        The number of listeners, and the number and length of each one's recordings of active
        listening.
    n_channels, sfreq, n_talkers
        The number of EEG channels, their rate in hertz, and the number of talkers.
    response, ignored_response
        The size of the response to speech, where 1 is like real EEG and 0 is none, and the share of
        it that an ignored talker gets.
    switch_every_s
        The mean time between switches of attention. By default there are none.
    passive, n_passive_recordings
        The names of passive conditions, and the number of recordings in each.
    lapse_share, lapse_s
        The share of an active recording in which attention lapses, and the length of a lapse.
    inattentive_response, inattentive_alpha
        What is left of the response and of alpha in lapses and passive conditions.
    drift
        How far each electrode's offset and gain wander, where 1 is like a poor contact.
    unlike_voices
        From 0 to 1, how far the talkers differ in pace, pauses and loudness.
    attended_talker
        The talker who is always attended first, counted from 1. By default they take turns.
    n_stories
        With fewer stories than recordings, they are heard again.
    listener_spread
        The standard deviation over listeners of the logarithm of the response's size.
    words, word_response
        Whether the stories have word onsets, and the size of the response to them.
    conditions, condition_effect
        The levels of the label `condition`, and the share of the response that the last one lacks.
    groups, group_effect
        The same for the label `group`, which varies between listeners.
    seed
        The same seed gives the same data.
    """

    name: ClassVar[str] = "simulated"
    simulated: ClassVar[bool] = True

    n_subjects: int = 8
    n_recordings: int = 5
    duration_s: float = 300.0
    n_channels: int = 64
    sfreq: float = 64.0
    n_talkers: int = 2
    response: float = 1.0
    ignored_response: float = 0.3
    switch_every_s: float | None = None
    passive: Sequence[str] = ()
    n_passive_recordings: int = 2
    lapse_share: float = 0.0
    lapse_s: float = 30.0
    inattentive_response: float = 0.0
    inattentive_alpha: float = 0.7
    seed: int = 0
    # These are in the cache key only when set.
    drift: float = field(default=0.0, repr=False)
    unlike_voices: float = field(default=0.0, repr=False)
    attended_talker: int | None = field(default=None, repr=False)
    n_stories: int | None = field(default=None, repr=False)
    listener_spread: float = field(default=LISTENER_SPREAD, repr=False)
    words: bool = field(default=False, repr=False)
    word_response: float = field(default=1.0, repr=False)
    conditions: Sequence[str | float] = field(default=(), repr=False)
    condition_effect: float = field(default=0.0, repr=False)
    groups: Sequence[str | float] = field(default=(), repr=False)
    group_effect: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        ranges = {
            "n_subjects": (1, 10_000),
            "n_recordings": (1, 1_000),
            "duration_s": (2, 4 * 3600),
            "n_channels": (2, len(BIOSEMI64)),
            "sfreq": (32, 2048),
            "n_talkers": (1, 8),
            "lapse_share": (0, 1),
            "lapse_s": (1, 3600),
            "n_passive_recordings": (1, 1_000),
            "drift": (0, 10),
            "unlike_voices": (0, 1),
            "listener_spread": (0, 3),
            "condition_effect": (-10, 1),
            "group_effect": (-10, 1),
        }
        optional = {
            "switch_every_s": (1, 4 * 3600),
            "attended_talker": (1, self.n_talkers),
            "n_stories": (1, 1_000),
        }
        ranges |= {key: ends for key, ends in optional.items() if getattr(self, key) is not None}
        for key, (low, high) in ranges.items():
            require_number(f"data.{key}", getattr(self, key), low, high)
        examples = {"passive": "reading", "conditions": "quiet,noise", "groups": "control,patient"}
        for key, example in examples.items():
            if not isinstance(names := getattr(self, key), list | tuple):
                raise InputError(f"data.{key} is {names!r}. Give a list, such as [{example}].")
        for key, levels in (("condition", self.conditions), ("group", self.groups)):
            if getattr(self, f"{key}_effect") and len(levels) < 2:
                raise InputError(f"data.{key}_effect needs two or more data.{key}s. Name them.")

    def scan(self) -> list[Entry]:
        key = cache_key(self, _MODEL_VERSION) + " interleaved" * bool(self.passive)
        return [
            Entry(f"S{s}_story{r}", f"S{s}", key, partial(self._simulate, s, r, labels), labels)
            for s in range(1, self.n_subjects + 1)
            for r, labels in enumerate(self._labels(s), start=1)
        ]

    def _labels(self, subject: int) -> list[dict[str, Label]]:
        """Those of each of a listener's recordings. Listeners take the conditions in turn."""
        conditions = self.conditions or ["listening"]
        labels: list[dict[str, Label]] = [
            {"listening": "active", "condition": conditions[(subject + r) % len(conditions)]}
            for r in range(self.n_recordings)
        ]
        for name in self.passive:
            labels += [{"listening": "passive", "condition": name}] * self.n_passive_recordings
        if self.passive:
            # The conditions were run interleaved, so time on task cannot pass for attention.
            sizes = [self.n_recordings, *[self.n_passive_recordings] * len(self.passive)]
            times = [((k + 0.5) / size, n) for n, size in enumerate(sizes) for k in range(size)]
            order = [sorted(times).index(time) + 1 for time in times]
            labels = [own | {"order": place} for own, place in zip(labels, order, strict=True)]
        group = {"group": self.groups[(subject - 1) % len(self.groups)]} if self.groups else {}
        return [own | group for own in labels]

    def _simulate(self, subject: int, number: int, labels: dict[str, Label]) -> list[Recording]:
        n_times = round(self.duration_s * self.sfreq)
        generator = generator_for(self.seed, "recording", subject, number)
        channels = self._channels()
        story = (number - 1) % (self.n_stories or number) + 1
        ids = tuple(f"story{story}_talker{k}" for k in range(1, self.n_talkers + 1))
        envelopes, words = self._speech(ids, n_times)
        first = subject + number if self.attended_talker is None else self.attended_talker - 1
        onsets_s = (impulses.nonzero()[:, 0].double() / self.sfreq for impulses in words)
        recording = Recording(
            eeg=torch.empty(len(channels), n_times),
            sfreq=self.sfreq,
            channels=channels,
            subject=f"S{subject}",
            name=f"S{subject}_story{number}",
            stimuli=envelopes[:, None],
            stimulus_sfreq=self.sfreq,
            stimulus_ids=ids,
            features={"words": tuple(map(Impulses, onsets_s))} if self.words else {},
            attended=self._switches(first, generator),
            lapses=self._lapses(generator) if labels["listening"] == "active" else (),
            labels=labels,
        )
        attentive = torch.full((n_times,), labels["listening"] == "active")
        for start_s, stop_s in recording.lapses:
            attentive[round(start_s * self.sfreq) : round(stop_s * self.sfreq)] = False
        head_generator = generator_for(self.seed, "head", subject)
        head = Head.random(channels, self.sfreq, head_generator, self.listener_spread)
        eeg = head.background(torch.where(attentive, 1, self.inattentive_alpha), generator)
        gains = self._gains(recording.attended_talker(), attentive)
        size = self.response * self._effects(labels)
        eeg += head.respond(size * (gains * (envelopes - envelopes.mean(-1, keepdim=True))).sum(0))
        if self.words:
            eeg += head.respond_to_words(size * self.word_response * (gains * words).sum(0))
        if self.drift:
            offset, log_gain = head.drift(n_times, generator)
            eeg = eeg * torch.exp(self.drift * log_gain) + self.drift * offset
        return [replace(recording, eeg=eeg)]

    def _speech(self, ids: Sequence[str], n_times: int) -> tuple[Tensor, Tensor]:
        """Each talker's envelope, and an impulse at each word: (n_talkers, n_times) twice."""
        voices = (self.unlike_voices * torch.linspace(-1, 1, len(ids))).tolist()
        envelopes, words = torch.zeros(2, len(ids), n_times)
        for talker, (name, voice) in enumerate(zip(ids, voices, strict=True)):
            generator = generator_for(self.seed, name)
            envelopes[talker] = speech_envelope(n_times, self.sfreq, generator, voice)
            if self.words:
                words[talker, word_onsets(envelopes[talker], self.sfreq, generator)] = 1
        return envelopes.clone(), words

    def _gains(self, attended: Tensor, attentive: Tensor) -> Tensor:
        """How strongly each talker drives the cortex, shape (n_talkers, n_times)."""
        is_attended = attended == torch.arange(self.n_talkers)[:, None]
        gains = torch.where(is_attended, 1, self.ignored_response)
        return gains * torch.where(attentive, 1, self.inattentive_response)

    def _effects(self, labels: dict[str, Label]) -> float:
        """The response falls in even steps from the first condition or group to the last."""
        size = 1.0
        for levels, level, effect in (
            (list(self.conditions), labels["condition"], self.condition_effect),
            (list(self.groups), labels.get("group"), self.group_effect),
        ):
            if effect and level in levels:
                size *= 1 - effect * levels.index(level) / (len(levels) - 1)
        return size

    def _channels(self) -> tuple[str, ...]:
        """Spread over the cap, and always with Cz."""
        first = BIOSEMI64.index("Cz")
        steps = (i * len(BIOSEMI64) // self.n_channels for i in range(self.n_channels))
        return tuple(BIOSEMI64[i] for i in sorted((first + s) % len(BIOSEMI64) for s in steps))

    def _switches(self, turn: int, generator: torch.Generator) -> tuple[tuple[float, int], ...]:
        times = [0.0]
        while self.switch_every_s and self.n_talkers > 1:
            stay_s = self.switch_every_s * float(torch.empty(1).exponential_(generator=generator))
            if times[-1] + stay_s >= self.duration_s:
                break
            times.append(times[-1] + stay_s)
        return tuple((time, (turn + i) % self.n_talkers) for i, time in enumerate(times))

    def _lapses(self, generator: torch.Generator) -> tuple[Span, ...]:
        n_blocks = int(self.duration_s // self.lapse_s)
        blocks = torch.randperm(n_blocks, generator=generator)[: round(self.lapse_share * n_blocks)]
        return tuple((i * self.lapse_s, (i + 1) * self.lapse_s) for i in sorted(blocks.tolist()))
