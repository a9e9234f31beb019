import pytest

from tests.commands import evaluate, mean, train


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("real")


@pytest.fixture(scope="module")
def dtu(real_data):
    return "data=dtu_single", f"data.root={real_data / 'dtu_single'}"


@pytest.fixture(scope="module")
def excerpt(real_data):
    return "data=sparrkulee", f"data.root={real_data / 'sparrkulee_excerpt'}"


def both_scores(folder, *options):
    run = train(folder, *options, "task=reconstruction")
    assert run.info["split"]["stimulus_overlap"] == 0
    decisions = evaluate(folder, run, "task=match_mismatch", "task.windows_s=5")
    return mean(run, "pearson"), mean(decisions, "accuracy", 5)


def test_ridge_follows_the_speech(folder, dtu):
    r, accuracy = both_scores(folder, *dtu)
    assert r >= 0.14
    assert accuracy >= 0.70


@pytest.mark.parametrize("control", ["shifted", "noise"])
def test_controls_give_chance(folder, dtu, control):
    assert both_scores(folder, *dtu, f"control={control}") == pytest.approx((0, 0.5), abs=0.04)


def test_with_one_recording_each_lambda_is_chosen_on_the_validation_piece(folder, excerpt):
    run = train(folder, *excerpt, "task=reconstruction")
    assert run.table("split").role.tolist() == ["train", "validation", "test"] * 2
    search, fits = run.table("search"), run.table("fits")
    assert search.alpha[search.groupby("subject").score.idxmax()].tolist() == fits.alpha.tolist()


def test_a_decoder_of_all_listeners_carries_over_to_another_dataset(folder, dtu, excerpt):
    run = train(folder, *dtu, "task=reconstruction", "split.per_subject=false")
    scores = evaluate(folder, run, *excerpt).table("results").query("metric == 'pearson'")
    assert (scores.n >= 119 * 64).tolist() == [True, True]
    assert (scores.value > scores.chance).any()
