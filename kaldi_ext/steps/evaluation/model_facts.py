"""What `info` says of a model, a tree or a model's folder."""

from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, read_object
from kaldi_ext.formats.gmm import parse_gmm
from kaldi_ext.formats.transitions import parse_transitions
from kaldi_ext.formats.tree import parse_tree

Facts = dict[str, object]


def _parse_facts(reader: Reader) -> Facts:
    if reader.comes(b"ContextDependency"):
        tree = parse_tree(reader)
        return {
            "pdfs": tree.num_pdfs,
            "context width": tree.context_width,
            "central position": tree.central_position,
        }
    transitions = parse_transitions(reader)
    facts: Facts = {
        "phones": len(transitions.topology.phones),
        "pdfs": transitions.num_pdfs,
        "transition states": len(transitions.tuples),
        "transition-ids": len(transitions.log_probs) - 1,
    }
    if reader.comes(b"<DIMENSION>"):
        gmm = parse_gmm(reader)
        facts |= {"feature dimension": gmm.dim, "Gaussians": len(gmm.weights)}
    return facts


def file_facts(name: str | Path) -> Facts:
    """Of a tree, or of any model that starts with a transition model."""
    return read_object(name, _parse_facts, whole=False)


def model_dir_facts(path: Path) -> Facts:
    """Of a directory in a Kaldi experiment."""
    from kaldi_ext.directories.kaldi.model_dir import ModelDir  # slow to load, as is the next
    from kaldi_ext.features.feature_chain import FeatureChain

    model = ModelDir(path)
    features = FeatureChain.read(model.path).source.describe()
    if model.is_sat or model.sat_origin:
        features += " + fMLLR"
    facts: Facts = {"family": model.family, "features": features}
    facts |= file_facts(path / "tree") | file_facts(path / "final.mdl")
    if model.record:
        facts["made by"] = model.record.get("stage")
        facts["format version"] = model.record["format_version"]
    return facts


def chain_dir_facts(directory: ChainDir) -> Facts:
    """Of a folder that holds a whole recogniser."""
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
