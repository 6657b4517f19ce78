"""A new model's Vosk folder, from its network and the text of its language."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.lexicon import ModelLexicon
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.directories.chain.front_end_copy import VOSK_LAYOUT, copy_front_end
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.vosk import new_folder
from kaldi_ext.directories.vosk.folder import VoskFolder, as_vosk_reads
from kaldi_ext.directories.vosk.piece_graph import pair_piece_graph
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.formats.nnet3_model import NnetFile, write_nnet_file
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, build_hcl
from kaldi_ext.graphs.lookahead import with_lookahead
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lexicon.biphones import SILENCE_PHONE, phones_of_word
from kaldi_ext.lexicon.bpe import CONTINUED
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.steps.adapt_lm.output import write_graph
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.supervision import SupervisionBuilder
from kaldi_ext.types.fst import Fst

_MOST_NGRAMS = 2_000_000  # about as many as Vosk's small models have


class NewModel(NamedTuple):
    donor: ChainDir
    phones: PhoneInventory
    network: NnetFile

    def write(self, folder: Path, text: LmText, acoustic_scale: float = 1.0) -> VoskFolder:
        """Write the Vosk folder. Every word of `text` must have a pronunciation."""
        make_folder((folder / new_folder.NETWORK).parent)
        copy_front_end(self.donor.front_end_files, folder, VOSK_LAYOUT)
        new_folder.write_search_options(folder, self.donor.subsampling, acoustic_scale)
        new_folder.write_phones(folder, self.phones.names)
        write_nnet_file(folder / new_folder.NETWORK, self.network)
        self._write_graph(folder / new_folder.GRAPH, text)
        return VoskFolder.read(folder)

    def add_piece_graph(self, folder: Path, text: LmText, acoustic_scale: float) -> None:
        """Add the BPE graph to a folder from `write`, as its second graph."""
        self._write_graph(folder / PIECE_GRAPH_DIR, text)
        pair_piece_graph(folder, acoustic_scale)

    def _write_graph(self, folder: Path, text: LmText) -> None:
        tokens = Tokens.of(text.sentences, text.words)
        ngrams = estimate_ngrams(tokens, text.order, _MOST_NGRAMS)
        hcl, states = self._hcl(tokens.words)
        write_graph(folder, hcl, ngrams, states)

    def _hcl(self, words: Sequence[str]) -> tuple[Fst, TransitionStates]:
        """The HCL whose outputs are the places in `words`. The first stands for no word."""
        entries = (
            LexiconEntry(label, phones_of_word(sounds, word.endswith(CONTINUED)))
            for label, word in enumerate(words[1:], 1)
            for sounds in self.phones.pronunciations(word)
        )
        hmms = PhoneHmms(self.phones.biphones.tree, self.phones.biphones.transitions)
        return build_hcl(entries, hmms, SILENCE_PHONE), hmms.states

    def supervision_builder(
        self, speech: Sequence[Recording], normaliser: Normaliser
    ) -> SupervisionBuilder:
        """The model in memory, with a lexicon that has every reading of these transcripts."""
        slots = (slot for item in speech for slot in normaliser.slots(item.text))
        readings = LmText([reading for slot in slots for reading in slot.readings])
        text = readings.only(self.phones.pronunciations)
        words = Tokens.of(text.sentences, text.words).words
        hcl, states = self._hcl(words)
        graph = with_lookahead(hcl)  # its numbering of words makes composing quick
        symbols = {label: words[old] for label, old in enumerate(graph.old_labels)}
        lexicon = ModelLexicon.of(graph.fst, states, symbols, [SILENCE_PHONE])
        front_end = FrontEnd.read(as_vosk_reads(self.donor.front_end_files, self.donor.subsampling))
        model = ChainModel.of(self.network, front_end, self.donor.subsampling)
        return SupervisionBuilder(model, lexicon, normaliser.language, normaliser.orthography)
