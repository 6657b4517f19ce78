"""A Kaldi model directory of any family, with its HCLG.fst, as a recogniser."""

import logging
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.directories.chain.checks import check_graph
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.files import RECORD, check_same_phones
from kaldi_ext.directories.kaldi.best_weights import Weights, best_weights
from kaldi_ext.directories.kaldi.chain_dir import find_silence_phones, graphs_of
from kaldi_ext.directories.kaldi.feature_files import FEATURE_FILES, FIRST_PASS_DIR
from kaldi_ext.directories.kaldi.first_pass import find_first_pass
from kaldi_ext.directories.kaldi.front_end_files import the_one
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.options.chain import ChainInputOptions, LmWeightOptions
from kaldi_ext.recognition.adapting import AdaptingRecogniser, FmllrSystem
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.specs import files_digest
from kaldi_ext.runner.identity import files_of
from kaldi_ext.text.orthography import Orthography

log = logging.getLogger("kaldi_ext")


def find_static_graph(model: ModelDir, given: str) -> GraphFiles:
    """The model's checked HCLG.fst."""
    found = [Path(given)] if given else graphs_of(model.path)
    if found:
        graph = GraphFiles.find(the_one(found, "decoding graph", "--graph-dir", model.path))
    if not (found and graph.is_static):
        scale = ["--self-loop-scale", "1.0"] if model.subsampling > 1 else []
        paths = "data/lang_test", str(model.path), str(model.path / "graph")
        raise KaldiExtError(
            f"{model.path} has no HCLG.fst: name its folder with --graph-dir, or make it with"
            f" `{shlex.join(['utils/mkgraph.sh', *scale, *paths])}`, from your lang with G.fst"
        )
    check_same_phones(model.path, graph.directory)
    with concerning(model.path):
        check_graph(graph, model.transitions)
    return graph


def _fmllr_system(model: ModelDir) -> FmllrSystem | None:
    """The system that estimates the model's fMLLR transforms, if it takes any."""
    if not (family_of(model).takes_fmllr and (model.is_sat or model.sat_origin)):
        return None
    system = find_first_pass(model)
    if system is None:
        raise KaldiExtError(
            f"{model.path} reads fMLLR features: copy final.mdl, final.alimdl and tree from the SAT"
            f" system that it was trained from to {model.path / FIRST_PASS_DIR}"
        )
    with concerning(f"fMLLR for {model.path} cannot be estimated with {system.path}"):
        return FmllrSystem(system, model)


def _choose_weights(model: ModelDir, options: LmWeightOptions) -> Weights:
    best, decode_dir = best_weights(model.path)
    weights = Weights(
        options.lm_weight or best.lm_weight,
        best.word_penalty if options.word_ins_penalty is None else options.word_ins_penalty,
    )
    origin = f", the best in {decode_dir}" if decode_dir and weights == best else ""
    log.info("%s: LM weight %g and word penalty %g%s", model.path, *weights, origin)
    return weights


@dataclass(frozen=True)
class KaldiDirSpec(RecogniserSpec):
    """The acoustic model that a directory's family loads, and the graph to search with it."""

    has_vocabulary = True
    adapts = True

    root: Path
    graph: GraphFiles
    options: ChainInputOptions
    weights: Weights

    @classmethod
    def find(
        cls, model: ModelDir, options: ChainInputOptions, weights: LmWeightOptions, name: str
    ) -> "KaldiDirSpec":
        """Check that the model can score audio, and find its graph and its weights."""
        family_of(model).load_for_audio(options)
        _fmllr_system(model)
        graph = find_static_graph(model, options.graph_dir)
        if model.has_speaker_models:
            log.warning("%s: the speaker-independent model is used", model.path)
        if (model.path / "combination").is_dir():
            log.info("%s: final.mdl is used, since only `rescore` runs the combination", model.path)
        return cls(model.path, graph, options, _choose_weights(model, weights), name=name)

    def open(self, threads: int = 1) -> Recogniser:
        directory = ModelDir(self.root)
        return AdaptingRecogniser(
            family_of(directory).load_for_audio(self.options),
            self.graph,
            find_silence_phones(self.root, [self.graph.directory]),
            self.weights,
            _fmllr_system(directory),
        )

    def digest(self) -> str:
        files = (file for source in self.sources for file in files_of(source))
        return files_digest(files, ascii(self.weights))

    @property
    def sources(self) -> list[Path]:
        family = family_of(ModelDir(self.root))
        names = ("final.mdl", "final.alimdl", RECORD, *family.files, *FEATURE_FILES)
        own = [self.root / name for name in names if (self.root / name).exists()]
        given = [Path(self.options.feature_config)] if self.options.feature_config else []
        return [*own, self.graph.fst, *given]

    def orthography(self) -> Orthography | None:
        return read_orthography(self.root)

    def vocabulary(self) -> Collection[str]:
        return self.graph.words().values()
