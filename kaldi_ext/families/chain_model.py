"""A chain model, loaded and checked: its network, its graph and its words."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.directories.chain_dir import (
    ChainDir,
    is_vosk_folder,
    read_kaldi_dir,
    read_vosk_folder,
)
from kaldi_ext.directories.files import read_count
from kaldi_ext.errors import KaldiExtError, concerning, require
from kaldi_ext.formats.fst import read_fst, read_output_symbols, read_word_labels
from kaldi_ext.formats.nnet3_model import NnetFile, read_nnet_file
from kaldi_ext.formats.text import read_integer_lines, read_symbols
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.graphs.lexicon import Lexicon
from kaldi_ext.graphs.pronunciations import pronunciation_graph
from kaldi_ext.graphs.units import Units
from kaldi_ext.models.nnet3 import IVECTOR, OUTPUT, Term
from kaldi_ext.nnet3.network import ChainNetwork
from kaldi_ext.options.chain import ChainInputOptions

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class ChainModel:
    """word_ids: the labels of the words that `lexicon` can say.  words: those of lattices."""

    directory: ChainDir
    file: NnetFile
    network: ChainNetwork
    units: Units
    lexicon: Lexicon
    word_ids: dict[str, int]
    words: dict[int, str]

    @property
    def output_seconds(self) -> float:
        """The time between two outputs of the network."""
        return self.directory.subsampling * self.directory.front_end.spectra.frame_seconds


def _check_network(network: ChainNetwork, directory: ChainDir, num_pdfs: int) -> None:
    """Run it on a moment of silence, so that any misfit shows before the work starts."""
    nnet = network.nnet
    front_end = directory.front_end
    if IVECTOR in nnet.input_dims and front_end.extractor is None:
        raise KaldiExtError(
            f"needs i-vectors, and {directory.root / 'ivector/final.ie'} is missing"
        )
    features = front_end.features(np.zeros(front_end.spectra.rate, np.float32))
    for cmvn, dim in (
        (front_end.cmvn, features.shape[1]),
        (front_end.extractor and front_end.extractor.cmvn, front_end.spectra.dim),
    ):
        if cmvn and cmvn.global_stats.shape[1] != dim + 1:
            raise KaldiExtError(f"its global_cmvn.stats do not fit features of {dim} dimensions")
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            inputs = front_end.inputs(features)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise KaldiExtError(f"its i-vector extractor holds unusable numbers: {error}") from error
    for name, dim in nnet.input_dims.items():
        if inputs[name].shape[1] != dim:
            raise KaldiExtError(
                f"its {name} has {dim} dimensions, and the options give {inputs[name].shape[1]}"
            )
    last_layer = [name for name, n in nnet.nodes.items() if [n.component] == network.trainable[-1:]]
    if [((Term(name),),) for name in last_layer] != [nnet.nodes[OUTPUT].descriptor]:
        raise KaldiExtError("does not end in an affine layer, as chain networks do")
    try:
        scores = network.scores(inputs)
    except (KeyError, IndexError, RuntimeError, TypeError) as error:
        raise KaldiExtError(f"its layers do not fit together: {error}") from error
    if scores.shape[1] != num_pdfs or not np.isfinite(scores).all():
        raise KaldiExtError(f"does not give a finite score for each of its {num_pdfs} pdfs")


class _Words(NamedTuple):
    """As the fields of `ChainModel`."""

    lexicon: Lexicon
    word_ids: dict[str, int]
    words: dict[int, str]


def _word_ids(symbols: dict[int, str], lexicon: Lexicon) -> dict[str, int]:
    spoken = lexicon.word_ids()
    return {word: number for number, word in symbols.items() if number in spoken}


def _read_graph(graph_dir: Path, units: Units) -> _Words:
    """As Vosk chooses: HCLG.fst before HCLr.fst, and a graph's own words before words.txt."""
    graph_path = words_path = graph_dir / "HCLG.fst"
    known_labels = set(range(len(units.of_label)))
    if not graph_path.exists():
        graph_path = graph_dir / "HCLr.fst"
        words_path = graph_dir / "Gr.fst"
        require(graph_path, words_path, graph_dir / "disambig_tid.int")
        known_labels.update(*read_integer_lines(graph_dir / "disambig_tid.int"))
    graph = read_fst(graph_path)
    if int(graph.inputs.max()) not in known_labels:
        raise KaldiExtError(f"{graph_path} has transition-ids that the model lacks")
    words = read_output_symbols(words_path) or read_symbols(graph_dir / "words.txt")
    symbols = words
    # Lookahead renumbers the words of HCLr.fst, and Gr.fst turns them back.
    if words_path != graph_path and (labels := read_word_labels(words_path)):
        symbols = {labels[number]: word for number, word in words.items() if number in labels}
    lexicon = Lexicon(graph, units)
    return _Words(lexicon, _word_ids(symbols, lexicon), words)


def _read_lang(lang: Path, tree_path: Path, units: Units) -> _Words:
    lexicon_path = lang / "phones/align_lexicon.int"  # a word, the word again, and its phones
    entries = [(row[0], row[2:]) for row in read_integer_lines(lexicon_path) if row[0]]
    silence = read_count(lang / "phones/optional_silence.int")
    known_phones = set(units.phones.tolist())
    is_valid = (phones and known_phones.issuperset(phones) for _, phones in entries)
    if not entries or silence not in known_phones or not all(is_valid):
        raise KaldiExtError(f"{lexicon_path} does not spell its words in the model's phones")
    tree = read_tree(tree_path)
    with concerning(tree_path):
        lexicon = Lexicon(pronunciation_graph(tree, units, entries, silence), units)
    words = read_symbols(lang / "words.txt")
    return _Words(lexicon, _word_ids(words, lexicon), words)


def load_chain_model(root: Path, options: ChainInputOptions) -> ChainModel:
    path = root / "am/final.mdl" if (root / "am").is_dir() else root / "final.mdl"
    require(root, path)
    file = read_nnet_file(path)
    with concerning(path):
        units = Units.of(file.transitions)
    if is_vosk_folder(root):
        directory = read_vosk_folder(root)
        for name in vars(ChainInputOptions()):
            if getattr(options, name):
                flag = name.replace("_", "-")
                log.warning("--%s has no effect: the Vosk model %s has its own", flag, root)
    elif path.parent != root:
        raise KaldiExtError(f"{root / 'conf/model.conf'} is missing")
    else:
        directory = read_kaldi_dir(root, options, IVECTOR in file.nnet.input_dims)
    with concerning(path):
        network = ChainNetwork(file.nnet, directory.subsampling)
        _check_network(network, directory, units.num_pdfs)
    if directory.lang:
        words = _read_lang(directory.lang, root / "tree", units)
    else:
        assert directory.graph_dir
        words = _read_graph(directory.graph_dir, units)
    return ChainModel(directory, file, network, units, *words)
