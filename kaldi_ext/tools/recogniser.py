"""`open_recogniser`: any model as a recogniser, for a Python program."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.options.chain import LmWeightOptions
from kaldi_ext.options.transcribe import TranscribeOptions
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.recognition.recogniser import Recogniser
from kaldi_ext.runner.resources import thread_count
from kaldi_ext.steps.phrases import with_phrases


def open_recogniser(
    model: str | Path,
    *,
    language: str = "",
    phrases: str | Path = "",
    graph_dir: str | Path = "",
    feature_config: str | Path = "",
    lm_weight: float | None = None,
    word_ins_penalty: float | None = None,
) -> Recogniser:
    """Load any model that `transcribe` takes. The keywords are that command's options."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="kaldi-ext-")))
        options = TranscribeOptions(
            language=language, graph_dir=str(graph_dir), feature_config=str(feature_config)
        )
        weights = LmWeightOptions(lm_weight=lm_weight, word_ins_penalty=word_ins_penalty)
        spec = find_recogniser(model, scratch, language, options, weights)
        if phrases:
            spec = with_phrases(spec, Path(phrases), options, scratch)
        recogniser = spec.open(thread_count())
        recogniser.resources.enter_context(stack.pop_all())
    return recogniser
