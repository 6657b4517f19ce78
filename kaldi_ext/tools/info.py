"""info: describe a model, a tree or a model directory."""

from pathlib import Path

from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.codec import Reader, read_object
from kaldi_ext.formats.gmm import parse_gmm
from kaldi_ext.formats.transitions import parse_transitions
from kaldi_ext.formats.tree import parse_tree
from kaldi_ext.options.evaluate import InfoOptions


def _describe(reader: Reader) -> dict[str, object]:
    if reader.comes(b"ContextDependency"):
        tree = parse_tree(reader)
        return {
            "pdfs": tree.num_pdfs,
            "context width": tree.context_width,
            "central position": tree.central_position,
        }
    transitions = parse_transitions(reader)
    facts: dict[str, object] = {
        "phones": len(transitions.topology.phones),
        "pdfs": transitions.num_pdfs,
        "transition states": len(transitions.tuples),
        "transition-ids": len(transitions.log_probs) - 1,
    }
    if reader.comes(b"<DIMENSION>"):
        gmm = parse_gmm(reader)
        facts |= {"feature dimension": gmm.dim, "Gaussians": len(gmm.weights)}
    return facts


def info(path: str, speech: str | None, options: InfoOptions) -> None:
    if Path(path).is_dir():
        model = ModelDir(path)
        features = "deltas" if model.pipeline.lda is None else "LDA"
        if model.is_sat or model.sat_origin:
            features += " + fMLLR"
        if model.borrows:
            features += " + a borrowed network"
        facts: dict[str, object] = {"family": model.family, "features": features}
        for name in "tree", "final.mdl":
            facts |= read_object(model.path / name, _describe, whole=False)
        if model.record:
            facts |= {
                "made by": model.record.get("stage"),
                "format version": model.record["format_version"],
            }
    else:
        facts = read_object(path, _describe, whole=False)
    for name, value in facts.items():
        print(f"{name}: {value}")
