"""A temporary folder that shows any model to Vosk, with nothing random in its features."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.parts import EXTRACTOR_MODELS, FrontEndFiles, GraphFiles
from kaldi_ext.directories.vosk.configs import ASSUMED_SUBSAMPLING, FIRST_LAYOUT_OPTIONS
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.fst import read_fst_kind, write_const_fst
from kaldi_ext.formats.fst_header import header_bytes
from kaldi_ext.formats.ngram_fst import expand_ngram_fst
from kaldi_ext.formats.text import read_options
from kaldi_ext.recognition.word_times import read_places_in_word
from kaldi_ext.types.fst import Fst
from kaldi_ext.types.transitions import MAX_PHONE

# Each file by its name in the folder: its source, its contents, or None if the model has none.
View = dict[str, Path | bytes | Fst | None]

# No phone is silent, and no utterance is too long.
_WITHOUT_ENDPOINTS = {
    "endpoint.silence-phones": str(MAX_PHONE + 1),
    **{f"endpoint.rule{rule}.min-utterance-length": "1e30" for rule in range(1, 6)},
}


def _lines(line: str, entries: Mapping) -> bytes:
    return "".join(f"{line.format(*entry)}\n" for entry in entries.items()).encode()


def _options(options: Mapping[str, str]) -> bytes:
    return _lines("--{}={}", options)


def _front_end(files: FrontEndFiles) -> View:
    """The front end's files, without dither: Kaldi's generator differs from run to run."""
    features = read_options(files.feature_config) | {"dither": "0"}
    view: View = {
        f"conf/{files.kind}.conf": _options(features),
        "am/global_cmvn.stats": files.cmvn_stats,
    }
    if files.pitch_config:
        pitch = read_options(files.pitch_config) | {"delta-pitch-noise-stddev": "0"}
        view["conf/pitch.conf"] = _options(pitch)
    if extractor := files.extractor:
        view |= {f"ivector/{name}": extractor.directory / name for name in EXTRACTOR_MODELS}
        view["ivector/splice.conf"] = _options(read_options(extractor.splice_config))
        view["ivector/online_cmvn.conf"] = extractor.cmvn_config
    return view


def _decoder(directory: ChainDir) -> View:
    """The view's `model.conf`.

    At another frame rate than it assumes, Vosk must find no silence for the i-vectors.

    It would weight the wrong frames, and at a higher rate abort after the first endpoint.
    """
    options = _search_options(directory)
    if directory.front_end_files.extractor and directory.subsampling != ASSUMED_SUBSAMPLING:
        options = options | _WITHOUT_ENDPOINTS
    return {"conf/model.conf": _options(options)}


def _search_options(directory: ChainDir) -> dict[str, str]:
    """The options of the search. A Kaldi directory has none, so it gets Vosk's defaults."""
    if isinstance(directory, VoskFolder):
        return directory.decoder_options
    files = directory.front_end_files
    has_own_cmvn = files.cmvn_config and read_options(files.cmvn_config)
    if has_own_cmvn or (files.extractor and files.extractor.normalises_input):
        raise KaldiExtError(
            f"{directory.root}: only Vosk searches HCLr.fst, and it lacks this model's online CMVN:"
            " name a graph from utils/mkgraph.sh with --graph-dir"
        )
    return FIRST_LAYOUT_OPTIONS | {
        "frame-subsampling-factor": str(directory.subsampling),
        "endpoint.silence-phones": ":".join(map(str, directory.silence_phones)),
    }


def _whole_graph(directory: ChainDir) -> View:
    graph = directory.needed_graph()
    words = graph.directory / "words.txt"
    view: View = {
        f"graph/{graph.fst.name}": graph.fst,
        "graph/Gr.fst": graph.grammar,
        "graph/disambig_tid.int": graph.disambiguation if graph.grammar else None,
        "graph/words.txt": words if words.exists() else None,
    }
    if graph.grammar and read_fst_kind(graph.grammar) == "ngram":
        # Composition looks at each arc many times, and the type `ngram` works it out every time.
        view["graph/Gr.fst"] = expand_ngram_fst(graph.grammar)
        view["graph/words.txt"] = _lines("{1} {0}", graph.words())
    for name in directory.rescorers:
        files = filter(Path.is_file, (directory.root / name).iterdir())
        view |= {f"{name}/{path.name}": path for path in files}
    return view


def lexicon_graph(directory: ChainDir) -> GraphFiles:
    """The graph in two parts, of which a list of phrases replaces the second."""
    graph = directory.needed_graph()
    lexicon, grammar = graph.directory / "HCLr.fst", graph.directory / "Gr.fst"
    if not (lexicon.exists() and grammar.exists()):
        raise KaldiExtError(
            f"--phrases needs a model with HCLr.fst, and {graph.fst} is a static graph:"
            " leave out --phrases, or make a model of the phrases with adapt-lm --text"
        )
    return GraphFiles(graph.directory, lexicon, grammar, graph.word_boundary)


def lexicon_labels(graph: GraphFiles) -> dict[str, int]:
    """Each word's label in `HCLr.fst`."""
    return {word: label for label, word in graph.by_label(graph.words()).items()}


def _lexicon_alone(directory: ChainDir) -> View:
    graph = lexicon_graph(directory)
    return {
        "graph/HCLr.fst": graph.fst,
        "graph/Gr.fst": header_bytes("vector", 0, start=-1, num_states=0, num_arcs=0),
        "graph/disambig_tid.int": graph.disambiguation,
        "graph/words.txt": _lines("{} {}", lexicon_labels(graph)),
    }


def view_of(directory: ChainDir, for_phrases: bool) -> View:
    """The model's files in Vosk's present layout. For phrases, they include no language model."""
    graph = directory.needed_graph()
    word_boundary: Path | bytes | None = graph.word_boundary
    if not word_boundary and not directory.is_vosk:
        word_boundary = _lines("{} {}", read_places_in_word(graph)) or None
    return {
        "am/final.mdl": directory.model,
        "graph/phones/word_boundary.int": word_boundary,
        **_front_end(directory.front_end_files),
        **_decoder(directory),
        **(_lexicon_alone(directory) if for_phrases else _whole_graph(directory)),
    }


def _link(source: Path, target: Path) -> None:
    """Link or copy a file. Windows often forbids symbolic links, and hard ones across drives."""
    for make in os.symlink, os.link:
        with suppress(OSError, NotImplementedError):
            make(source.resolve(), target)
            return
    shutil.copyfile(source, target)


def write_view(view: View, folder: Path) -> None:
    for name, source in view.items():
        target = folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(source, bytes):
            target.write_bytes(source)
        elif isinstance(source, Fst):
            write_const_fst(target, source)
        elif source:
            _link(source, target)
