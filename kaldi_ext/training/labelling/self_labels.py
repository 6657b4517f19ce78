"""Transcripts for speech that has none, from the model itself."""

import logging
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.tally import LeftOut, split_left_out
from kaldi_ext.formats.nnet3_model import write_nnet_file
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.recognition.specs import ChainSpec

log = logging.getLogger("kaldi_ext")
LABEL_SCALE = 0.6


def _write_less_sure(model: ChainModel, path: Path) -> None:
    top = model.trainable[-1]
    kind, fields = model.file.nnet.components[top]
    names = [name for name in (MATRIX_FIELD[kind], BIAS_FIELD) if name in fields]
    write_nnet_file(path, model.file, {(top, name): LABEL_SCALE * fields[name] for name in names})


def with_recognised_text(
    model: ChainModel, items: Sequence[Recording | LeftOut], scratch: Path
) -> list[Recording | LeftOut]:
    """The recordings, with the words that the model hears when its network gets less weight.

    The network is too sure of itself on new speech. What the language model then corrects is what
    the network has to learn.
    """
    recordings, left_out = split_left_out(items)
    log.info("recognising %d recordings", len(recordings))
    scratch.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=scratch) as temporary:
        model_file = Path(temporary, "final.mdl")
        _write_less_sure(model, model_file)
        clips = [recording.clip for recording in recordings]
        heard = recognise(
            ChainSpec(model.directory).with_network(model_file), clips, in_batches=True
        )
    labelled: list[Recording | LeftOut] = [*left_out]
    for recording, words in zip(recordings, heard, strict=True):
        if words:
            text = " ".join(word.text for word in words)
            labelled.append(recording._replace(text=text, whole=None))
        else:
            labelled.append(LeftOut(recording.name, "no recognised word"))
    return labelled
