"""`--phrases`, for the commands that take it."""

from dataclasses import replace
from pathlib import Path

from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.recognition.phrases import typed_phrases
from kaldi_ext.recognition.recogniser import RecogniserSpec
from kaldi_ext.recognition.specs import ChainSpec


def with_phrases(
    spec: RecogniserSpec, path: Path, options: SpeechOptions, scratch: Path
) -> RecogniserSpec:
    """The model, restricted to the file's phrases. One that can spell takes any word there."""
    if isinstance(spec, ChainSpec) and spec.orthography():
        from kaldi_ext.steps.adapt_lm.spelled_words import with_spelled_words  # slow to import

        texts = (typed for _, typed in typed_phrases(path, options))
        directory = with_spelled_words(spec.directory, texts, options.language, scratch)
        spec = replace(spec, directory=directory)
    return spec.with_phrases(path, options)
