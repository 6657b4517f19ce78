"""`--phrases` without Vosk: a small static graph of the phrases, in place of a model's own."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.lexicon import word_speller
from kaldi_ext.directories.chain.new_graph import write_graph
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, Phones, build_hcl
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lexicon.from_graph import walk_lexicon
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.recognition.phrases import read_phrases, typed_phrases
from kaldi_ext.text.normaliser import Normaliser

_ORDER = 3
_MOST_NGRAMS = 2_000_000


def _pronunciations(directory: EncoderDir, words: Collection[str]) -> dict[str, list[Phones]]:
    """The phones of those words that the model has, or else can spell."""
    transitions = ModelDir(directory.root).transitions
    graph = directory.graph.in_parts()
    symbols = graph.by_label(graph.words())
    labels = [label for label, word in symbols.items() if word in words]
    states = TransitionStates.of(transitions)
    lexicon = defaultdict(list)
    silence = min(directory.silence_phones)
    for label, phones in sorted(walk_lexicon(read_fst(graph.fst), states, labels, silence)):
        lexicon[symbols[label]].append(phones)
    speller = word_speller(directory.orthography(), graph.directory, transitions)
    spelled = {word: speller.phones(word) for word in words} if speller else {}
    return {word: [phones] for word, phones in spelled.items() if phones} | lexicon


def sayable_phrases(
    path: Path, directory: EncoderDir, options: SpeechOptions
) -> list[tuple[str, ...]]:
    """The phrases of a file, in words that the model has or can spell."""
    known = directory.words().values()
    orthography = directory.orthography()
    normaliser = Normaliser(known, options.language, orthography)
    typed = {word for _, text in typed_phrases(path, options) for word in normaliser.words(text)}
    sayable = [*known, *_pronunciations(directory, typed)]
    return read_phrases(path, Normaliser(sayable, options.language, orthography), options)


def write_phrase_graph(
    folder: Path, directory: EncoderDir, phrases: Sequence[Sequence[str]]
) -> GraphFiles:
    """Write the graph of the phrases' n-grams. As in Vosk, their words can come in any order."""
    tokens = Tokens.of(phrases)
    lexicon = _pronunciations(directory, set(tokens.words[1:]))
    entries = [
        LexiconEntry(label, phones)
        for label, word in enumerate(tokens.words[1:], 1)
        for phones in lexicon[word]
    ]
    system = ModelDir(directory.root).system
    hmms = PhoneHmms(system.tree, system.transitions)
    hcl = build_hcl(entries, hmms, min(directory.silence_phones))
    write_graph(folder, hcl, estimate_ngrams(tokens, _ORDER, _MOST_NGRAMS), hmms.states, True)
    return replace(GraphFiles.find(folder), word_boundary=directory.graph.word_boundary)
