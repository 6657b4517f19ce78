"""Decoding with the search that users run: Vosk for its folders, and else Kaldi's."""

import json
import shlex
import sys
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from kaldi_ext.corpora.audio import Clip, to_int16
from kaldi_ext.directories.chain_copy import copy_model, write_parameters
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.nnet3_model import read_nnet_file
from kaldi_ext.formats.tables import MATRIX, write_table
from kaldi_ext.formats.text import read_symbols, read_word_lists
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD
from kaldi_ext.nnet3.network import ChainNetwork
from kaldi_ext.runner.threads import map_in_threads, progress
from kaldi_ext.scoring.verdict import Scorecard, Verdict, judge
from kaldi_ext.steps.nnet.examples import Utterance
from kaldi_ext.text.vocabulary import is_tag

LABEL_SCALE = 0.6
_BLOCK_SAMPLES = 4000  # as in Vosk's examples
_READ_SECONDS = 60.0


def _with_vosk(folder: Path, rate: int, clips: Sequence[Clip]) -> list[list[str]]:
    import vosk

    vosk.SetLogLevel(-1)
    try:
        model = vosk.Model(str(folder))
    except Exception as error:  # Vosk raises nothing narrower
        raise KaldiExtError(f"Vosk cannot load {folder}") from error
    # A recogniser starts afresh after each final result, but keeps the graph that it has composed.
    own = threading.local()

    def recognise(clip: Clip) -> list[str]:
        if not hasattr(own, "recogniser"):
            own.recogniser = vosk.KaldiRecognizer(model, rate)
        results = []
        for start in np.arange(0, clip.seconds, _READ_SECONDS):
            samples = to_int16(clip.part(start, start + _READ_SECONDS).samples(rate))
            for first in range(0, len(samples), _BLOCK_SAMPLES):
                if own.recogniser.AcceptWaveform(samples[first : first + _BLOCK_SAMPLES].tobytes()):
                    results.append(own.recogniser.Result())
        results.append(own.recogniser.FinalResult())
        return [word for result in results for word in json.loads(result)["text"].split()]

    return list(map_in_threads(recognise, clips, "decoding"))


def _with_kaldi(
    model: ChainModel, folder: Path, clips: Sequence[Clip], scratch: Path
) -> list[list[str]]:
    directory = model.directory
    assert directory.graph_dir
    front_end = directory.front_end
    network = ChainNetwork(read_nnet_file(folder / "final.mdl").nnet, directory.subsampling)
    scores = scratch / "scores.ark"
    with write_table(scores, MATRIX) as write, progress("decoding", len(clips)) as advance:
        for number, clip in enumerate(clips):
            features = front_end.features(clip.samples(front_end.spectra.rate))
            if len(features):
                write(str(number), network.scores(front_end.inputs(features)))
            advance()
    paths = directory.graph_dir / "HCLG.fst", directory.model, scores
    command = [sys.executable, "-m", "kaldi_ext.recognition.kaldi_search", *map(str, paths)]
    heard = read_word_lists(f"{shlex.join(command)} |")
    spelling = read_symbols(directory.graph_dir / "words.txt")
    return [[spelling[int(word)] for word in heard.get(str(n), [])] for n in range(len(clips))]


def recognise(
    model: ChainModel, folder: Path, clips: Sequence[Clip], scratch: Path
) -> list[list[str]]:
    """The words of each clip, as heard by `folder`, which is `model` or an adapted copy of it."""
    if model.directory.is_vosk:
        return _with_vosk(folder, model.directory.front_end.spectra.rate, clips)
    return _with_kaldi(model, folder, clips, scratch)


def recognise_as_labels(model: ChainModel, clips: Sequence[Clip], scratch: Path) -> list[list[str]]:
    """With less weight on the network, which is too sure of itself on speech that is new to it.

    What the language model corrects is then what the network has to learn.
    """
    top = model.network.trainable[-1]
    kind, fields = model.network.nnet.components[top]
    names = [name for name in (MATRIX_FIELD[kind], BIAS_FIELD) if name in fields]
    with TemporaryDirectory(dir=scratch) as temporary:
        folder = Path(temporary)
        copy_model(model, folder)
        write_parameters(model, {(top, name): LABEL_SCALE * fields[name] for name in names}, folder)
        return recognise(model, folder, clips, folder)


def decode_and_judge(
    model: ChainModel, adapted: Path, utterances: Sequence[Utterance], scratch: Path
) -> list[Verdict]:
    """Compare `model` with its copy `adapted`. Tags for noises do not count as words."""

    def by_name(transcripts: Iterable[Sequence[str]]) -> dict[str, list[str]]:
        return {
            utterance.name: [word for word in words if not is_tag(word)]
            for utterance, words in zip(utterances, transcripts, strict=True)
        }

    clips = [utterance.clip for utterance in utterances]
    before = by_name(recognise(model, model.directory.root, clips, scratch))
    after = by_name(recognise(model, adapted, clips, scratch))
    references = by_name(utterance.words for utterance in utterances)
    return judge([Scorecard(references, before), Scorecard(references, after)])
