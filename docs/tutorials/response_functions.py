"""
TRFs with several features and two conditions
=============================================

A *temporal response function*, or TRF, shows how the EEG responds to one feature of speech, such
as its loudness or the start of a word. It is like an evoked potential, but for continuous speech.

Here you fit TRFs to real EEG. You then ask two questions of a simulated study whose answers are
known. Do words explain EEG beyond the envelope? Is the response weaker in noise?
"""

# %%
# The envelope and its onsets
# ---------------------------
# We use eight of the real listeners of the :doc:`first tutorial <first_decoder>`, if you have
# downloaded them.

import os
from pathlib import Path

import mne

import aad_torch
from aad_torch.datasets import DtuSingle, Simulated

root = Path(os.environ.get("AAD_TEST_DATA", "data")) / "dtu_single"
if root.is_dir():
    data = DtuSingle(root=root, subjects=[f"S{number}" for number in range(1, 9)])
    print("This is real EEG.")
else:
    data = Simulated(n_subjects=8, duration_s=60, n_channels=16, n_talkers=1, response=2)
    print(f"There is no {root}, so these listeners are simulated.")

# %%
# The task ``encoding`` predicts the EEG from the speech, and the weights of such a model are the
# TRFs. ``stimulus`` names the features. The ``envelope`` is the speech's loudness, and the
# ``onsets`` are its rises. Both go into one model. They are much alike, so the model may share
# one response between them, and their TRFs should be read together.

results = aad_torch.run(
    data,
    task="encoding",
    stimulus=["envelope", "onsets"],
    preprocess="standard",  # filters from 1 to 9 Hz
    split="within",  # one test is quick, and the TRFs use all the data anyway
    figures=False,
)
results.plot("trf")

# %%
# The line is the mean over listeners, and the band is its 95 % interval. The scalp map shows
# where the largest peak lies. A black bar marks a significant *cluster*: a patch of neighbouring
# electrodes and lags that differs from zero by more than luck explains. The test says that there
# is a response, but not exactly where it begins or ends.
#
# A study with a known answer
# ---------------------------
# **From here on the listeners are simulated.** They respond to the envelope at 100 ms and to each
# word at 300 ms. In noise, they lose 60 % of their response.

study = Simulated(
    n_subjects=10,
    n_recordings=4,
    duration_s=60,
    n_channels=16,
    n_talkers=1,
    response=4,
    words=True,
    conditions=["quiet", "noise"],
    condition_effect=0.6,
)
results = aad_torch.run(
    study,
    task="encoding",
    stimulus=["envelope", "words"],
    compare=["condition"],
    trf={"n_permutations": 200},  # quicker than the default of 1000
    figures=False,
)
results.plot("trf")

# %%
# Both peaks are found, and both are smaller in noise. In the right-hand panels, the bar marks a
# difference between the conditions.
#
# The words' TRF also lies a little above zero at the other lags, even before the sound. That comes
# from the filter, which removes everything below 1 Hz, and so puts a shallow lobe of the other sign
# around each wave. A cluster test can find such a lobe, but it is no response.
#
# Do words add anything?
# ----------------------
# Words begin where the speech gets louder, so a TRF of words alone would prove little. The fair
# test is whether a model with words predicts new EEG better than a model without them. The run
# makes that test for each feature.

results.plot("feature_gains")

# %%
# The printed results hold those tests, the peaks, the clusters, and the comparison of the
# conditions. Pearson's r is the correlation between the predicted and the recorded EEG. It is
# always small, because most of the EEG has nothing to do with the speech.

print(results)

# %%
# Go on with your own analysis
# ----------------------------
# Each listener's peaks are in a table, for any statistics of your own.

peaks = results.table("trf_peaks").query(
    "feature == 'words' and label == 'condition' and peak == 1"
)
print(peaks.pivot(index="subject", columns="level", values="amplitude").head().round(2))

# %%
# ``to_evoked`` hands a TRF to MNE-Python, with all of its plots.

mne.set_log_level("warning")
evoked = results.to_evoked("words", condition="quiet")
figure = evoked.plot_joint(times=[0.3])

# %%
# For your own study, give the :doc:`manifest </reference/manifest>` a column ``condition``, and a
# column ``transcript`` that names a Praat TextGrid or a table of word onsets. Then run:
#
# .. code-block:: bash
#
#    aad-train data=manifest data.path=study/manifest.csv task=encoding \
#        'stimulus=[envelope,words]' 'compare=[condition]'
#
# Next, :doc:`calibrate a pretrained decoder <calibration>`.
