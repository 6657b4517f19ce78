"""What `info` says of a model, a tree or a model's folder."""

from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.files import BORROWED_DIR
from kaldi_ext.directories.kaldi.encoder_dir import EncoderSettings
from kaldi_ext.directories.kaldi.model_dir import NNET3, ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.steps.info.kaldi_file_facts import Facts, file_facts


def model_dir_facts(path: Path) -> Facts:
    """The facts of a model directory in a Kaldi experiment."""
    from kaldi_ext.acoustic.foreign import FOREIGN_MODELS
    from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain

    model = ModelDir(path)
    facts: Facts = {"family": model.family}
    if model.family not in (NNET3, *FOREIGN_MODELS):  # a network's scripts have other pipelines
        features = FeatureChain.read(model.path).source.describe()
        facts["features"] = features + (" + fMLLR" if model.is_sat or model.sat_origin else "")
    if model.has_tree:
        facts |= file_facts(path / "tree")
    facts |= file_facts(path / "final.mdl")
    if model.record:
        facts["made by"] = model.record.get("stage")
        facts["format version"] = model.record["format_version"]
    return facts


def recogniser_dir_facts(directory: RecogniserDir) -> Facts:
    """The facts of a folder that holds a whole recogniser."""
    return _chain_facts(directory) if isinstance(directory, ChainDir) else _encoder_facts(directory)


def _encoder_facts(directory: RecogniserDir) -> Facts:
    from kaldi_ext.acoustic.encoder.network import BorrowedNetwork

    model = ModelDir(directory.root)
    settings = EncoderSettings.read(model)
    network = BorrowedNetwork.read(directory.root / BORROWED_DIR)
    has_pieces = any(word.endswith(CONTINUED) for word in directory.words().values())
    return {
        "family": model.family,
        "donor": network.source,
        "layers": f"{len(network.layers)}, of which {network.layer} are frozen",
        "top": settings.top,
        "frame shift": f"{1000 * settings.stride * network.timing.step:g} ms",
        **file_facts(directory.root / "tree"),
        **file_facts(directory.model),
        "word pieces": "yes" if has_pieces else "no",
        "made by": model.record.get("stage"),
        "format version": model.record["format_version"],
    }


def _chain_facts(directory: ChainDir) -> Facts:
    files = directory.front_end_files
    inputs = {files.kind: True, "pitch": files.pitch_config, "i-vectors": files.extractor}
    facts: Facts = {
        "family": "nnet3",
        "features": " + ".join(name for name, part in inputs.items() if part),
        "sampling rate": directory.sample_rate,
    }
    if (directory.root / "tree").exists():
        facts |= file_facts(directory.root / "tree")
    facts |= file_facts(directory.model)
    if graph := directory.graph:
        facts["graph"] = "static, HCLG.fst" if graph.is_static else "HCLr.fst with Gr.fst"
        facts["rescoring"] = " and ".join(directory.rescorers) or "none"
    return facts | {"network": _trainability(directory)}


def _trainability(directory: ChainDir) -> str:
    from kaldi_ext.formats.nnet3_model import read_nnet_file

    try:
        read_nnet_file(directory.model)
    except KaldiExtError as error:
        cause = str(error).removeprefix(f"{directory.model}: ")
        return f"adapt-nnet cannot train it: {cause}"
    return "adapt-nnet knows all its layers"
