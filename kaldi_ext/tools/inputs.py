"""What the tools read: a GMM, and features joined with their labels."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import read_labels
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.inputs.features import Features
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.files import refuse_vosk_model
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.gmm import read_model
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.tables import MATRIX, open_table
from kaldi_ext.types.frames import checked_frames
from kaldi_ext.types.gmm import Gmm
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.transitions import TransitionModel

log = logging.getLogger("kaldi_ext")


def read_gmm(model: Name) -> tuple[TransitionModel, Gmm]:
    """Read the GMM that a tool's argument names."""
    try:
        return read_model(model)
    except KaldiExtError:
        if os.path.exists(model):
            refuse_vosk_model(Path(model))
        raise


def find_utt2uniq(*arguments: str) -> Path | None:
    """The `utt2uniq` of the first data directory that a path or an rspecifier names.

    utils/split_data.sh does not split the file, so `data/split4/1` has that of `data`.
    """
    for argument in filter(None, arguments):
        for name in argument, *re.findall(r"\b(?:ark|scp)[a-z,]*:([^\s|'\"]+)", argument):
            if not os.path.exists(name):
                continue
            data = Path(name if os.path.isdir(name) else os.path.dirname(name)).absolute()
            if re.fullmatch(r"split\d+(utt)?", data.parent.name):
                data = data.parent.parent
            if (data / UTT2UNIQ).exists():
                return data / UTT2UNIQ
    return None


@contextmanager
def _open_features(features: Name, model: Name) -> Iterator[Callable[[str], Floats | None]]:
    """Open features: a table, or a data directory through the pipeline of `model`'s folder."""
    if Path(features).is_dir():
        directory = ModelDir(Path(model).parent)
        chain = FeatureChain.read(directory.path).with_transforms(directory.training_transforms)
        chain.source.check()
        if directory.sat_origin:
            log.warning(
                "%s has the tree of the SAT system %s but no trans.N, so fMLLR is left out",
                directory.path,
                directory.sat_origin,
            )
        yield Features(Path(features), chain).get
    else:
        with open_table(features, MATRIX) as look_up:
            yield look_up


def labelled_frames(
    model: Name, features: Name, labels: Name, transitions: TransitionModel, gmm: Gmm, soft: bool
) -> Iterator[tuple[str, Floats, Posterior]]:
    """Features with their labels, in the labels' order. Fails at the end if they do not match."""
    tally = Tally()
    with _open_features(features, model) as frames_of:
        for key, posterior in read_labels(labels, transitions, soft):
            frames = frames_of(key)
            if frames is None or not len(frames):
                tally.skip_missing(key, "features")
            elif tally.lengths_agree(key, len(frames), len(posterior), "labels"):
                with concerning(f"{features}: key {key}"):
                    gmm.check_frames(frames)
                    frames = checked_frames(frames)
                yield key, frames, posterior
    tally.conclude(f"{features} with {labels}")
