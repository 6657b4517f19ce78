"""Opening a CTC model: from `transformers`, or from a folder that was made of one."""

from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.encoder.cached import CachedEncoder
from kaldi_ext.acoustic.encoder.ctc_loading import LoadedCtc, load_ctc
from kaldi_ext.acoustic.encoder.ctc_top import CtcTop
from kaldi_ext.acoustic.encoder.hub import WAV2VEC2_FAMILY
from kaldi_ext.acoustic.encoder.importing import import_hub_network
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.stored import read_top
from kaldi_ext.acoustic.encoder_family import EncoderFamily
from kaldi_ext.directories.files import BORROWED_DIR
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir, EncoderSettings
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.lexicon.biphones import Biphones
from kaldi_ext.lexicon.ctc_alphabet import CtcLexicon, letter_of
from kaldi_ext.methods.tied_posteriors.ctc_codebook import (
    BLANK,
    FIRST_LETTER,
    SPACE,
    ctc_weights,
)
from kaldi_ext.methods.tied_posteriors.ctc_speller import TextTrust
from kaldi_ext.recognition.opening import ctc_spec
from kaldi_ext.runner.disk import remove
from kaldi_ext.steps.adapt_ctc.model import CtcModel
from kaldi_ext.steps.adapt_ctc.phones import CtcPhones
from kaldi_ext.text.normaliser import Normaliser

_MOST_LETTERS = 400


def _letters_of_outputs(loaded: LoadedCtc, language: str) -> list[str]:
    """The letter that each output writes. Fails for a model that no graph of letters can read."""
    config = loaded.model.config
    if config.model_type not in WAV2VEC2_FAMILY:
        known = ", ".join(WAV2VEC2_FAMILY)
        raise KaldiExtError(f"is a {config.model_type} model, and must be one of {known}")
    if getattr(config, "add_adapter", False):
        raise KaldiExtError("lowers its frame rate by add_adapter, which is not supported")
    lower = Normaliser((), language).vocabulary.lower
    letters = [letter_of(spelling or "", lower) for spelling in loaded.spellings]
    if " " not in letters:
        raise KaldiExtError("writes no spaces, so it cannot be given words")
    if not 2 <= (count := len(set(letters) - {"", " "})) <= _MOST_LETTERS:
        raise KaldiExtError(f"writes {count} different letters, and 2 to {_MOST_LETTERS} can serve")
    return letters


def _copy_encoder(name: str, loaded: LoadedCtc, adapter: str, scratch: Path) -> BorrowedNetwork:
    """Copy the encoder into `scratch`, with the language's adapter in place if it has one."""
    if not adapter:
        return import_hub_network(name, scratch / "encoder")
    adapted = scratch / "with_adapter"
    loaded.model.base_model.save_pretrained(adapted)
    loaded.extractor.save_pretrained(adapted)
    network = import_hub_network(str(adapted), scratch / "encoder")
    remove(adapted)
    return replace(network, source=name)


def import_ctc_model(name: str, language: str, scratch: Path) -> CtcModel:
    """A model from `transformers`, under the weights that read it as CTC does."""
    with concerning(name):
        spec = ctc_spec(name, language)
        if spec is None:
            raise KaldiExtError(
                "is no CTC model of the wav2vec2 family. train-nnet takes Whisper as a donor"
            )
        adapter = spec.language
        loaded = load_ctc(name, adapter)
        letters = _letters_of_outputs(loaded, language)
    lexicon = CtcLexicon.of_letters(set(letters) - {"", " "})
    numbers = {"": BLANK, " ": SPACE} | {x: n for n, x in enumerate(lexicon.letters, FIRST_LETTER)}
    head = loaded.model.lm_head
    network = _copy_encoder(name, loaded, adapter, scratch)
    del loaded  # so that a large model is not in memory twice
    cached = CachedEncoder(network)
    top = CtcTop.of(cached.encoder, head, [numbers[letter] for letter in letters])
    biphones = CtcPhones(lexicon).biphones
    return CtcModel(
        cached, top, lexicon, biphones, ctc_weights(biphones), TextTrust.of([]).acoustic_scale
    )


def read_ctc_model(directory: EncoderDir) -> CtcModel:
    """The model in a folder from adapt-lm or adapt-nnet. Blocks that were tuned count as frozen."""
    model_dir = ModelDir(directory.root)
    orthography = directory.orthography()
    assert orthography
    cached = CachedEncoder(BorrowedNetwork.read(directory.root / BORROWED_DIR))
    top = read_top(model_dir, cached.encoder, len(cached.encoder.layers))
    assert isinstance(top, CtcTop)
    lexicon = CtcLexicon(orthography)
    biphones = Biphones.of_tree(model_dir.system.tree, len(lexicon.letters))
    weights = EncoderFamily(model_dir).read().emissions.matrix
    scale = EncoderSettings.read(model_dir).acoustic_scale
    return CtcModel(cached, top, lexicon, biphones, weights, scale)
