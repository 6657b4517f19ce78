"""Adapting a model's lexicon and n-grams to new words, text and speech."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from kaldi_ext.acoustic.loading import load_acoustic_model
from kaldi_ext.corpora.loading import without_augmented
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.new_graph import write_graph
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.vosk.piece_graph import pair_piece_graph, with_piece_graph
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.hcl import LexiconEntry, Phones, build_hcl, extend_hcl
from kaldi_ext.graphs.paths import keep_words
from kaldi_ext.lexicon.spelled_words import pronouncer_of
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.lm.kneser_ney import Tokens
from kaldi_ext.lm.model import BOUNDARY, NgramModel
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.language_model import mix_in_names, mix_in_text, mix_in_words
from kaldi_ext.steps.adapt_lm.new_words import NewWords, find_acronyms
from kaldi_ext.steps.adapt_lm.source import GraphSource, read_graph_source
from kaldi_ext.steps.adapt_lm.spoken_words import TranscribedRecording, learn_pronunciations
from kaldi_ext.steps.adapt_lm.typed_files import ListedName, sentences_of
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography
from kaldi_ext.types.fst import Fst

log = logging.getLogger("kaldi_ext")


class AdaptedGraph(NamedTuple):
    """The new lexicon and n-grams.

    The outputs of `hcl` are numbers of the n-grams' words.  text_weight: None without text.
    """

    hcl: Fst
    ngrams: NgramModel
    lexicon: dict[str, list[Phones]]
    new: NewWords
    text_weight: float | None

    @property
    def words(self) -> list[str]:
        return sorted({*self.lexicon, *self.new.pronunciations})


def _removed_words(
    source: GraphSource, names: Sequence[ListedName], orthography: Orthography | None
) -> tuple[set[str], list[LeftOut]]:
    if not names:
        return set(), []
    pronouncer = pronouncer_of(source.lexicon, source.positions, "", orthography)
    words = [pronouncer.written(token) for name in names for token in pronouncer.tokens(name.typed)]
    reason = "being no word of the model, in --remove"
    return set(words), [LeftOut(word, reason) for word in words if word not in source.lexicon]


def _read_tokens(
    source: GraphSource, data: LmAdaptationData, new: NewWords, language: str
) -> tuple[Tokens, list[TranscribedRecording]]:
    """The text, numbered by all words old and new; and the speech with its words."""
    pronouncer = new.pronouncer
    words = [*source.words[1:], *new.pronunciations]
    if not (data.text or data.speech):
        return Tokens.of([], words), []
    known = [*pronouncer.lexicon, *new.pronunciations]
    normaliser = Normaliser(known, language, pronouncer.normaliser.orthography)

    def written(sentence: list[str]) -> list[str]:
        return [word if word in new else pronouncer.written(word) for word in sentence]

    recordings = without_augmented(data.speech)
    speech = [
        TranscribedRecording(item, written(normaliser.words(item.text))) for item in recordings
    ]
    speech = [item for item in speech if item.words]
    words += [word for item in speech for word in item.words]
    return Tokens.of(map(written, sentences_of(data.text, normaliser)), words), speech


def _lexicon_graph(
    source: GraphSource, words: Sequence[str], old_words: Collection[str], new: NewWords
) -> Fst:
    """An HCL of `old_words` and the new pronunciations, whose outputs are numbers of `words`."""
    number_of = {word: number for number, word in enumerate(words)}
    entries = [
        LexiconEntry(number_of[word], source.positions.word_phones(way.sounds), way.cost)
        for word, ways in new.pronunciations.items()
        for way in ways
    ]
    if source.hcl is None or (entries and source.hmms.has_right_context):
        for word in sorted(old_words):
            entries += [LexiconEntry(number_of[word], phones) for phones in source.lexicon[word]]
        return build_hcl(entries, source.hmms, source.silence)

    # Unwanted paths go only after the extension, which needs every state between words.
    unwanted = len(words)
    is_kept = np.array([True, *(word in old_words for word in source.words[1:])])
    graph = source.hcl
    graph = graph._replace(outputs=np.where(is_kept[graph.outputs], graph.outputs, unwanted))
    if entries:
        assert source.before_finals is not None
        graph = extend_hcl(graph, source.before_finals, entries, source.hmms, source.silence)
    return keep_words(graph, np.arange(unwanted + 1) != unwanted)


def _used_words(text: Tokens, speech: Sequence[TranscribedRecording]) -> list[str]:
    """The words of the speech, and then those of the text with the most frequent first."""
    counts = np.bincount(text.numbers)
    counts[BOUNDARY] = 0
    by_count = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    spoken = [word for item in speech for word in item.words]
    return [*spoken, *(text.words[number] for number in by_count)]


def _new_ngrams(
    base: NgramModel | None,
    text: Tokens,
    speech: Sequence[TranscribedRecording],
    has_copies: bool,
    new: NewWords,
    options: AdaptLmOptions,
) -> tuple[NgramModel, float | None]:
    """The n-grams over the words of `text`, and its weight in them."""
    transcripts = [item.words for item in speech]
    ngrams = base.over(text.words) if base else None
    weight = None
    if ngrams is None and not len(text.numbers[1:]):
        text = Tokens.of(new.phrases, text.words)
    if len(text.numbers[1:]):
        spoken_tokens = Tokens.of(transcripts, text.words)
        ngrams, weight = mix_in_text(ngrams, text, spoken_tokens, options, has_copies)
    assert ngrams
    if new.phrases:
        ngrams = mix_in_names(ngrams, new.phrases, transcripts, options.boost)
    spoken = {word for words in transcripts for word in words if word in new}
    return mix_in_words(ngrams, {*new.pronunciations, *spoken}), weight


def adapt_graph(
    directory: RecogniserDir, source: GraphSource, data: LmAdaptationData, options: AdaptLmOptions
) -> AdaptedGraph:
    """Adapt the lexicon and the n-grams. A word both removed and listed is learnt anew."""
    orthography = directory.orthography()
    removed, not_removed = _removed_words(source, data.removed, orthography)
    lexicon = {word: ways for word, ways in source.lexicon.items() if word not in removed}
    if all(map(is_tag, lexicon)):
        raise KaldiExtError(f"{options.remove} leaves the model no word")
    acronyms = find_acronyms(name.typed for name in data.names) | find_acronyms(data.text)
    pronouncer = pronouncer_of(lexicon, source.positions, options.language, orthography)
    new = NewWords(pronouncer, acronyms)
    new.left_out += not_removed

    new.add_names(data.names, options.guesses)
    if data.names and not new.phrases:
        _refuse(options.words, new)
    text, speech = _read_tokens(source, data, new, options.language)
    used = _used_words(text, speech)
    new.add_words(word for word in used if word not in removed)
    if options.text and not any(word in new and not is_tag(word) for word in used):
        _refuse(options.text, new)
    if speech:
        model = load_acoustic_model(directory)
        log.info(
            "heard %d of the words in the speech", learn_pronunciations(model, source, speech, new)
        )

    base = source.ngrams
    if base and removed:
        base = base.over([word for word in base.words if word not in removed]).normalised()
    has_copies = len(without_augmented(data.speech)) < len(data.speech)
    ngrams, weight = _new_ngrams(base, text, speech, has_copies, new, options)
    if options.only_text:  # run-time grammars may still name the tags, such as [unk]
        wanted = {*used, *(word for name in new.phrases for word in name)}
        lexicon = {word: ways for word, ways in lexicon.items() if word in wanted or is_tag(word)}
    hcl = _lexicon_graph(source, text.words, lexicon, new)
    return AdaptedGraph(hcl, ngrams, lexicon, new, weight)


def _refuse(file: str, new: NewWords) -> NoReturn:
    raise Tally(left_out=new.left_out).error(f"{file} has no word that the model can learn")


def adapt_piece_graph(
    original: RecogniserDir, copy: Path, data: LmAdaptationData, options: AdaptLmOptions
) -> None:
    """Add the adapted graph of pieces to a `copy` from `write_model`, if the original has one."""
    pieces = with_piece_graph(original)
    if options.only_text:
        if pieces or any(word.endswith(CONTINUED) for word in original.words().values()):
            log.warning("with --only-text true, the new model lacks the original's word pieces")
        return
    if pieces is None:
        return
    log.info("teaching the graph of word pieces too")
    source = read_graph_source(pieces)
    adapted = adapt_graph(pieces, source, data, options)
    write_graph(copy / PIECE_GRAPH_DIR, adapted.hcl, adapted.ngrams, source.hmms.states)
    pair_piece_graph(copy, float(pieces.decoder_options["acoustic-scale"]))
