"""The word errors of decode directories, at the LM weight and word penalty that suit each."""

import logging
from collections.abc import Iterator
from pathlib import Path

from kaldi_ext.directories.files import lattice_files
from kaldi_ext.directories.kaldi.references import References, Words
from kaldi_ext.directories.kaldi.sweep import Scores, Setting, check_word_table, sweep
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.tables import LATTICE, read_table
from kaldi_ext.lattice.oracle import oracle_errors
from kaldi_ext.options.kaldi import SweepOptions
from kaldi_ext.scoring.decodes import DecodeResult
from kaldi_ext.scoring.wer import sentence_errors
from kaldi_ext.types.lattice import Lattice

log = logging.getLogger("kaldi_ext")


def evaluate(
    references: References, decode_dir: Path, options: SweepOptions, setting: Setting | None = None
) -> DecodeResult:
    """A decode directory's word errors at `setting`, or else at the best of the sweep."""
    check_word_table(references, decode_dir, options)
    scores = Scores(references, decode_dir, lattice_files(decode_dir))
    scores.add({"given": setting} if setting else sweep(options))
    if not scores.hypotheses:
        raise KaldiExtError(
            f"{decode_dir} has no lattice for any of the {len(references.words)} transcripts"
        )
    if not setting:
        scores.widen(options)
    if absent := len(references.words) - len(scores.hypotheses):
        scores.caveats.append(
            f"{decode_dir} has no lattice for {absent} utterances, which count as errors."
        )
        log.warning("%s", scores.caveats[-1])
    best = list(scores.settings).index(scores.best)
    nothing: list[Words] = [()] * len(scores.settings)
    choices = {key: scores.hypotheses.get(key, nothing) for key in references.words}
    hypotheses = {key: words[best] for key, words in choices.items()}
    errors = [sentence_errors(references.words[key], hypotheses[key]).errors for key in hypotheses]
    lm_weight, word_penalty = scores.settings[scores.best]
    return DecodeResult(
        decode_dir,
        lm_weight,
        word_penalty,
        hypotheses,
        errors,
        scores.caveats,
        at_each_setting=choices,
    )


def evaluate_as_tuned(
    references: References,
    decode_dir: Path,
    dev_references: References,
    dev_decode_dir: Path,
    options: SweepOptions,
) -> DecodeResult:
    """A decode directory's word errors at the setting that suits the same model on dev."""
    on_dev = evaluate(dev_references, dev_decode_dir, options)
    decoded = evaluate(references, decode_dir, options, (on_dev.lm_weight, on_dev.word_penalty))
    return decoded._replace(
        caveats=decoded.caveats + on_dev.caveats, dev_wer=on_dev.error_rate(dev_references.words)
    )


def oracle_error_rate(references: References, decode_dir: Path) -> float:
    """The lattices' oracle WER in percent. An utterance without one has all its words wrong."""

    def lattices() -> Iterator[tuple[str, Lattice]]:
        for path in lattice_files(decode_dir):
            yield from (item for item in read_table(path, LATTICE) if item[0] in references.words)

    word_ids = {word for _, lattice in lattices() for word in lattice.word.tolist() if word}
    spellings = references.spell_words(word_ids)
    errors = {key: len(words) for key, words in references.words.items()}
    num_words = sum(errors.values())
    for key, lattice in lattices():
        with concerning(f"{decode_dir}: key {key}"):
            errors[key] = oracle_errors(lattice, references.words[key], spellings)
    return 100 * sum(errors.values()) / num_words
