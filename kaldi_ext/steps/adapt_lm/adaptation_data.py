"""The data of `adapt-lm`: its options checked, and their files read."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.tally import Tally, split_left_out
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_lm.typed_files import ListedName, read_typed_lines, read_word_list

log = logging.getLogger("kaldi_ext")
_NEEDS = {
    "text_weight": "text",
    "max_ngrams": "text",
    "boost": "words",
    "guesses": "words",
    "tier": "speech",
}


@dataclass(frozen=True)
class LmAdaptationData:
    """What a model is to learn or forget, all as typed. `text` has a paragraph on each line."""

    names: Sequence[ListedName] = ()
    text: Sequence[str] = ()
    speech: Sequence[Recording] = ()
    removed: Sequence[ListedName] = ()

    def __bool__(self) -> bool:
        return bool(self.names or self.text or self.speech or self.removed)


def check_options(options: AdaptLmOptions) -> None:
    files = [name for name in (options.words, options.text, options.speech, options.remove) if name]
    require(*map(Path, files))
    if options.only_text and not (options.words or options.text):
        raise KaldiExtError("--only-text true needs --text or --words")
    if not (files or options.static or options.export):
        log.warning("there is nothing to add: give --words, --text or --speech")
    for name, needed in _NEEDS.items():
        if options.is_set(name) and not getattr(options, needed):
            log.warning("--%s has no effect without --%s", name.replace("_", "-"), needed)
    if options.text_weight and options.text and options.only_text:
        log.warning("--text-weight has no effect with --only-text true")


def read_adaptation_data(
    directory: RecogniserDir, options: AdaptLmOptions, scratch: Path
) -> LmAdaptationData:
    """Read the word lists, the text and the speech, whose audio is decoded into `scratch`."""
    if options.drop_rescoring and not directory.rescorers:
        log.warning("--drop-rescoring has no effect: the model has no rescore/ or rnnlm/")
    names, removed = (
        read_word_list(Path(file), options, directory.orthography()) if file else []
        for file in (options.words, options.remove)
    )
    text = read_typed_lines(Path(options.text), options) if options.text else []
    speech: list[Recording] = []
    if options.speech:
        source = SpeechSource(Path(options.speech), options)
        speech, left_out = split_left_out(source.read(scratch))
        Tally(left_out=left_out).conclude_corpus(source.path, len(speech))
    return LmAdaptationData(names, text, speech, removed)
