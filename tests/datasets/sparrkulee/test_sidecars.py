import math
import random

import pytest

from aad_torch.datasets.sparrkulee.sidecars import Event, read_apr_snr, read_event
from aad_torch.errors import InputError
from tests.datasets.sparrkulee_layout import apr

HEADER = "onset\tduration\tstim_file\ttrigger_file\tnoise_file\tvideo_file\tcondition\tsnr\n"
ROW = "8.91\t119.41\teeg/podcast_3.npz.gz\teeg/t_podcast_2.npz.gz\teeg/n/a\tn/a\tin_noise\t2.5\n"
EVENTS = HEADER + ROW


def written(folder, content):
    path = folder / "sidecar"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        EVENTS,
        EVENTS.encode("utf-8-sig"),
        EVENTS.replace("\n", "\r\n\r\n").encode("utf-16"),
        EVENTS.replace("\t", ";").replace("2.5", "2,5"),
        EVENTS.replace("eeg/", "eeg\\"),
        "Run 4\n" + HEADER.upper() + ROW.replace("n/a", "N/A"),
    ],
)
def test_events_however_saved(tmp_path, content):
    event = read_event(written(tmp_path, content))
    assert event == Event("eeg/podcast_3.npz.gz", "eeg/t_podcast_2.npz.gz", 2.5, video=False)
    assert event.stimulus == "podcast_3"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "0 rows"),
        (EVENTS + ROW, "2 rows"),
        (EVENTS[:-30], "snr|podcast"),
        (EVENTS[:-5], "snr"),
        (EVENTS.replace("2.5", "loud"), "'loud' as the SNR"),
        (EVENTS.replace("trigger_file", "trigger"), "no column trigger_file"),
        (EVENTS.replace("eeg/podcast_3", "../../podcast_3"), "for a file such as"),
        (EVENTS.replace("eeg/t_podcast_2.npz.gz", "n/a"), "'n/a' for a file"),
    ],
)
def test_bad_events_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"sidecar.*({message})"):
        read_event(written(tmp_path, content))


@pytest.mark.parametrize(
    ("entries", "snr"),
    [({"subject": "095", "SNR": "5"}, 5), ({"snr": " -2,5 "}, -2.5), ({"subject": "095"}, None)],
)
def test_the_snr_entry_of_an_apr(tmp_path, entries, snr):
    assert read_apr_snr(written(tmp_path, apr(entries))) == snr


@pytest.mark.parametrize(
    "content",
    [
        "",
        apr({"SNR": 5})[:-20],
        apr({"SNR": "nine"}),
        '<!DOCTYPE a [<!ENTITY b "5">]>' + apr({"SNR": "&b;"}),
        apr({"SNR": 5}) + " " * 2**22,
    ],
    ids=["empty", "truncated", "no number", "entity", "too large"],
)
def test_a_bad_apr_is_named(tmp_path, content):
    with pytest.raises(InputError, match="sidecar"):
        read_apr_snr(written(tmp_path, content))


@pytest.mark.filterwarnings("ignore::aad_torch.errors.DataWarning")
@pytest.mark.parametrize(
    ("clean", "read"),
    [(EVENTS, lambda path: read_event(path).snr), (apr({"SNR": 5}), read_apr_snr)],
)
def test_random_damage_gives_a_number_or_a_clear_error(tmp_path, clean, read):
    rng, results, errors = random.Random(0), [], []
    pieces = [b"", b"\t", b"\n", b'"', b"<", b"&", b"\0", b"1e999", b",000", b"/..", b"\xff\xfe"]
    for _ in range(400):
        content = bytearray(clean.encode())
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 3)] = rng.choice([*pieces, rng.randbytes(2)])
        try:
            results.append(read(written(tmp_path, bytes(content))))
        except InputError as error:
            errors.append(str(error))
    assert results
    assert errors
    assert all(snr is None or math.isfinite(snr) for snr in results)
    assert all("sidecar" in error for error in errors)
