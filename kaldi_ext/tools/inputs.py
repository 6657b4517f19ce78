"""Features joined with their labels."""

from collections.abc import Iterator

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import concerning
from kaldi_ext.experiment.corpus import read_labels
from kaldi_ext.experiment.features import checked_frames
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.formats.tables import MATRIX, open_table
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.transitions import TransitionModel


def labelled_frames(
    features: str, labels: str, transitions: TransitionModel, gmm: Gmm, soft: bool
) -> Iterator[tuple[str, Floats, Posterior]]:
    """In the order of the labels. Fails at the end if the two tables do not belong together."""
    tally = Tally()
    with open_table(features, MATRIX) as frames_of:
        for key, posterior in read_labels(labels, transitions, soft):
            frames = frames_of(key)
            if frames is None:
                tally.skip_missing(key, "features")
            elif tally.lengths_agree(key, len(frames), len(posterior), "labels") and len(frames):
                with concerning(f"{features}: key {key}"):
                    gmm.check_frames(frames)
                    frames = checked_frames(frames)
                yield key, frames, posterior
    tally.conclude(f"{features} with {labels}")
