"""info: describe a model, a tree or speech, and say how the speech fits the model."""

import logging
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.directories.kaldi.encoder_dir import is_encoder_dir
from kaldi_ext.directories.kinds import ModelKind, find_model, models_at
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.errors import KaldiExtError, needing_vosk, require
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.options.base import Options, option_names
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.evaluate import InfoOptions
from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.runner.stopping import temporary_folder
from kaldi_ext.steps.info.kaldi_file_facts import Facts, file_facts, is_kaldi_file
from kaldi_ext.steps.info.model_facts import model_dir_facts, recogniser_dir_facts
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography

log = logging.getLogger("kaldi_ext")
_MODEL_SUFFIXES = ("", ".mdl", ".alimdl", ".zip")
_SYMBOL = re.compile(r"#\d+|<.+>")


class _DescribedModel(NamedTuple):
    """A model that `info` has described, with the words that it can recognise, if known."""

    facts: Facts
    words: Collection[str] = ()
    orthography: Orthography | None = None


def _is_model(name: str) -> bool:
    """Whether an argument names a model. So does one that is no path, since it may be a pipe."""
    if os.path.isdir(name):
        return bool(models_at(Path(name)))
    if not os.path.isfile(name) or Path(name).suffix.lower() in _MODEL_SUFFIXES:
        return True
    return is_kaldi_file(Path(name))


def _warn_of_idle(options: InfoOptions, group: type[Options], why: str) -> None:
    for name in filter(options.is_set, option_names(group)):
        log.warning("--%s has no effect %s", name.replace("_", "-"), why)


def _describe_recogniser(path: Path, options: InfoOptions, scratch: Path) -> _DescribedModel:
    directory = open_recogniser_dir(path, scratch, options)
    facts = recogniser_dir_facts(directory)
    if directory.lang:
        words = read_symbols(directory.lang / "words.txt").values()
    else:
        words = directory.words().values()
    vocabulary = sum(not _SYMBOL.fullmatch(word) for word in words)
    return _DescribedModel(facts | {"vocabulary": vocabulary}, words, directory.orthography())


def _describe_model(
    name: str, needs_words: bool, options: InfoOptions, scratch: Path
) -> _DescribedModel:
    path = Path(name)
    is_zip = os.path.isfile(name) and [m.kind for m in models_at(path)] == [ModelKind.ZIP]
    if not is_zip and not os.path.isdir(name):
        facts = file_facts(path if os.path.isfile(name) else name)  # a file's name is no pipe
    elif (
        is_zip
        or (found := find_model(path)).kind is not ModelKind.KALDI
        or is_encoder_dir(found.root)
    ):
        return _describe_recogniser(path, options, scratch)
    else:
        facts = model_dir_facts(found.root)
        if needs_words and facts["family"] == "nnet3":
            return _describe_recogniser(path, options, scratch)
    if not needs_words:
        _warn_of_idle(options, ChainInputOptions, "without speech")
        return _DescribedModel(facts)
    if not (folder := options.lang or options.graph_dir):
        raise KaldiExtError(f"{name} has no list of words: name its lang with --lang")
    words = read_symbols(Path(folder, "words.txt")).values()
    return _DescribedModel(facts, words, read_orthography(path))


def _describe_speech(
    name: str, model: _DescribedModel | None, options: InfoOptions, scratch: Path
) -> Facts:
    with needing_vosk("info on speech"):
        from kaldi_ext.corpora.speech import SpeechSource
        from kaldi_ext.steps.info.speech_facts import speech_facts

    source = SpeechSource(
        Path(name),
        options,
        needs_text=False,
        joins_splits=True,
    )
    words, orthography = (model.words, model.orthography) if model else ((), None)
    normaliser = Normaliser(words, options.language, orthography)
    return speech_facts(source, normaliser, model is not None, scratch)


def _print(facts: Facts) -> None:
    for name, value in facts.items():
        print(printable(f"{name}: {value}"), flush=True)


def info(first: str, second: str | None, options: InfoOptions) -> None:
    """Describe a model, speech, or both, which may come in either order."""
    names = [first] if second is None else [first, second]
    if second is not None:
        require(*(Path(name) for name in names if not name.rstrip().endswith("|")))
    models = [name for name in names if _is_model(name)]
    speech = [name for name in names if name not in models]
    if len(models) > 1 or len(speech) > 1:
        kind = "models" if models else "speech, or neither is a model"
        raise KaldiExtError(f"{first} and {second} are both {kind}: give one model and its speech")
    with temporary_folder() as scratch:
        model = None
        if models:
            model = _describe_model(models[0], bool(speech), options, scratch)
            _print(model.facts)
        else:
            _warn_of_idle(options, ChainInputOptions, "without a model")
        if speech:
            _print(_describe_speech(speech[0], model, options, Path(scratch, "audio")))
        else:
            _warn_of_idle(options, SpeechOptions, "without speech")
