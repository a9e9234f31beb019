import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aad_torch.datasets.sparrkulee import names

STEM = "sub-001_ses-shortstories01_task-listeningActive_run-04"
WORD = st.from_regex(r"[A-Za-z0-9]{1,12}", fullmatch=True)
PIECES = [STEM, "_desc-preproc-audio-", "audiobook_1", "_eeg.npy", "_-_", "train", "sub-", "\n"]


@pytest.mark.parametrize(
    "variant", ["1_1", "1_2", "1_1_shifted", "1_2_shifted", "1_artefact"], ids=str
)
def test_variants_of_the_reference_audiobook_share_its_id(variant):
    identity = names.stimulus_identity(f"audiobook_{variant}")
    assert identity["stimulus_ids"] == ("audiobook_1",)
    assert (identity["stimulus_start_s"] > 0) == variant.startswith("1_2")
    assert names.stimulus_labels(f"audiobook_{variant}")["control_stimulus"] is True


@pytest.mark.parametrize("name", ["audiobook_1", "audiobook_11_1", "audiobook_2_2", "podcast_1"])
def test_other_stimuli_stand_for_themselves(name):
    assert names.stimulus_identity(name) == {"stimulus_ids": (name,), "stimulus_start_s": 0}
    assert names.stimulus_labels(name)["control_stimulus"] is False


def test_who_saw_the_video():
    saw = [n for n in range(1, 86) if names.saw_video(f"sub-{n:03}", "podcast_10")]
    assert saw == [27, 28, 29, 31, 32, 33, 34, 35, 36]
    assert not names.saw_video("sub-027", "podcast_1")


def test_sessions_by_listener():
    numbers = ("000", "026", "027", "031", "032", "078", "085", "086", "x")
    sessions = [names.session_labels(f"sub-{n}").get("session", "")[-9:] for n in numbers]
    assert sessions == ["", "stories01", *(f"Stories{n:02}" for n in (1, 1, 2, 9, 10)), "", ""]


@given(WORD, WORD, st.integers(0, 99), st.lists(WORD, min_size=1, max_size=4).map("_".join))
def test_names_round_trip(subject, session, number, stimulus):
    run = names.Run(f"sub-{subject}", session, "listeningActive", f"{number:02}")
    name = run.file(f"_desc-preproc-audio-{stimulus}_eeg.npy").split("/")[-1]
    assert names.parse_derivative(name) == (run, stimulus)
    piece = f"val_-_{run.subject}_-_{stimulus}_-_eeg.npy"
    assert names.parse_split_eeg(piece) == (run.subject, stimulus)


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=6).map("".join))
def test_random_names_are_understood_whole_or_not_at_all(name):
    if parsed := names.parse_run(name):
        assert parsed[0].file(parsed[1]).endswith(f"/eeg/{name}")
    if parsed := names.parse_derivative(name):
        assert name.endswith(f"-audio-{parsed[1]}_eeg.npy")
    if parsed := names.parse_split_eeg(name):
        assert tuple(name.split("_-_")[1:3]) == parsed
