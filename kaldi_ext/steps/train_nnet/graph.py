"""The graphs of a model whose phones are its letters: for decoding, and for its transcripts."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.acoustic.lexicon import ModelLexicon
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, build_hcl
from kaldi_ext.graphs.lookahead import with_lookahead
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lexicon.biphones import SILENCE_PHONE, phones_of_word
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.lm.kneser_ney import Tokens
from kaldi_ext.steps.adapt_lm.output import write_graph
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.types.fst import Fst


def _hcl(phones: PhoneInventory, words: Sequence[str]) -> tuple[Fst, TransitionStates]:
    """The HCL whose outputs are the places in `words`. The first stands for no word."""
    entries = []
    for label, word in enumerate(words[1:], 1):
        is_continued = word.endswith(CONTINUED)
        for sounds in phones.pronunciations(word):
            said = phones_of_word(sounds, is_continued)
            entries.append(LexiconEntry(label, said, is_continued=is_continued))
    hmms = PhoneHmms(phones.biphones.tree, phones.biphones.transitions)
    return build_hcl(entries, hmms, SILENCE_PHONE), hmms.states


def write_text_graph(
    folder: Path, phones: PhoneInventory, text: LmText, static: bool = False
) -> None:
    """Write the decoding graph of the text's words and n-grams, with HCLG.fst if `static`."""
    ngrams = text.ngrams()
    hcl, states = _hcl(phones, ngrams.words)
    write_graph(folder, hcl, ngrams, states, static)


def lexicon_for(
    phones: PhoneInventory, speech: Sequence[Recording], normaliser: Normaliser
) -> ModelLexicon:
    """A lexicon that has every reading of these transcripts."""
    slots = (slot for item in speech for slot in normaliser.slots(item.text))
    readings = LmText([reading for slot in slots for reading in slot.readings])
    text = readings.only(phones.pronunciations)
    words = Tokens.of(text.sentences, text.words).words
    hcl, states = _hcl(phones, words)
    graph = with_lookahead(hcl)  # its numbering of words makes composing quick
    symbols = {label: words[old] for label, old in enumerate(graph.old_labels)}
    return ModelLexicon.of(graph.fst, states, symbols, [SILENCE_PHONE])
