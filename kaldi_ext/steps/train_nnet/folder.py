"""A new model's Vosk folder, from its network and the text of its language."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.vosk import new_folder
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.directories.vosk.piece_graph import pair_piece_graph
from kaldi_ext.formats.nnet3_model import NnetFile, write_nnet_file
from kaldi_ext.graphs.biphones import SILENCE_PHONE, phones_of_word
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, build_hcl
from kaldi_ext.lexicon.bpe import CONTINUED
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.steps.adapt_lm.output import write_graph
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LanguageText
from kaldi_ext.text.normaliser import Normaliser

_MOST_NGRAMS = 2_000_000  # about as many as Vosk's small models have


class NewModel(NamedTuple):
    donor: ChainDir
    system: PhoneInventory
    network: NnetFile

    def write(self, folder: Path, text: LanguageText, acoustic_scale: float = 1.0) -> VoskFolder:
        """The sound system can say every word of `text`."""
        new_folder.write_front_end(folder, self.donor.front_end_files)
        new_folder.write_search_options(folder, self.donor.subsampling, acoustic_scale)
        new_folder.write_phones(folder, self.system.names)
        write_nnet_file(folder / new_folder.NETWORK, self.network)
        self._write_graph(folder / new_folder.GRAPH, text)
        return VoskFolder.read(folder)

    def add_piece_graph(self, folder: Path, text: LanguageText, acoustic_scale: float) -> None:
        """To a folder from `write`, as its second graph."""
        self._write_graph(folder / PIECE_GRAPH_DIR, text)
        pair_piece_graph(folder, acoustic_scale)

    def _write_graph(self, folder: Path, text: LanguageText) -> None:
        tokens = Tokens.of(text.sentences, text.words)
        entries = (
            LexiconEntry(label, phones_of_word(sounds, word.endswith(CONTINUED)))
            for label, word in enumerate(tokens.words[1:], 1)
            for sounds in self.system.pronunciations(word)
        )
        hmms = PhoneHmms(self.system.biphones.tree, self.system.biphones.transitions)
        ngrams = estimate_ngrams(tokens, text.order, _MOST_NGRAMS)
        hcl = build_hcl(entries, hmms, SILENCE_PHONE)
        write_graph(folder, hcl, ngrams, hmms.units)

    def write_for_aligning(
        self, folder: Path, speech: Sequence[Recording], normaliser: Normaliser
    ) -> VoskFolder:
        """Its graph has every reading of these texts."""
        slots = (slot for item in speech for slot in normaliser.slots(item.text))
        readings = LanguageText([reading for slot in slots for reading in slot.readings])
        return self.write(folder, readings.only(self.system.pronunciations))
