"""A full search with any model, through Kaldi's decoder."""

import shutil
from pathlib import Path

from kaldi_ext.acoustic.inputs.transforms import named_transforms
from kaldi_ext.acoustic.registry import chosen_model, family_of
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.decoding.lattices import finish_decode_dir, warn_of_unadapted
from kaldi_ext.decoding.search import DecodeJob, jobs_by_speaker
from kaldi_ext.directories.files import (
    check_same_phones,
    parent_dir,
    read_count,
    refuse_vosk_model,
    require_kaldi_files,
)
from kaldi_ext.directories.kaldi.decode_dir import (
    DECODE_LAYOUT,
    check_scoring,
    refuse_model_dir,
    run_recipe_scorer,
    uses_recipe_scorer,
)
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.kaldi.scoring_unit import with_scoring_unit
from kaldi_ext.errors import KaldiExtError, concerning, require
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.lattice.phones import check_graph_hmms
from kaldi_ext.options.kaldi import DecodeOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_decoding
from kaldi_ext.steps.stage import stage
from kaldi_ext.types.transitions import MAX_PDFS

# Even with one thread it is quicker than latgen-faster-mapped, whose one decoder for all
# utterances scatters its tokens over memory.
DECODER = "latgen-faster-mapped-parallel"


@stage
def decode(
    graph_dir: str | Path,
    data: str | Path,
    decode_dir: str | Path,
    options: DecodeOptions | None = None,
) -> None:
    """Decode with the model in the decode directory's parent, and score the lattices."""
    options = options or DecodeOptions()
    graph_dir, data, decode_dir = map(Path, (graph_dir, data, decode_dir))
    refuse_model_dir(decode_dir)
    _require_static_graph(graph_dir)
    require(data / "utt2spk")
    model = chosen_model(parent_dir(decode_dir), options)
    decoder = shutil.which(DECODER)
    if not decoder:
        raise KaldiExtError(f"decode needs Kaldi's {DECODER} on the PATH: source your path.sh")
    _check_graph(graph_dir, model)
    transform_dir = None
    family = family_of(model)
    if not family.input_table(options):
        family.check_features(data, options)
        if family.takes_fmllr:
            transform_dir = named_transforms(model, options.transform_dir)
    num_jobs = jobs_by_speaker(data, options.nj, options.num_threads)
    if not options.skip_scoring:
        options = with_scoring_unit(options, graph_dir, data)
    check_scoring(graph_dir, data, None, options)
    check_same_phones(graph_dir, model.path)
    warn_of_idle_decoding(options, model)

    sources = [graph_dir, data, model.path]
    if transform_dir:
        sources.append(transform_dir)
    with open_workspace(decode_dir, DECODE_LAYOUT, sources, options) as space:
        job = DecodeJob(
            graph_dir, data, model.path, transform_dir, decoder, num_jobs, options, space.out
        )
        parts = space.jobs("decoding", "decode", job, num_jobs)
        Tally.total(part.tally for part in parts).conclude(data)
        warn_of_unadapted(parts, model.path)
        finish_decode_dir(space, graph_dir, data, parts, transform_dir, options)
    if uses_recipe_scorer(options):
        run_recipe_scorer(graph_dir, data, decode_dir, options.cmd, options)


def _require_static_graph(graph_dir: Path) -> None:
    if (graph_dir / "HCLr.fst").exists() and not (graph_dir / "HCLG.fst").exists():
        refuse_vosk_model(graph_dir)
        raise KaldiExtError(
            f"{graph_dir} has HCLr.fst and Gr.fst, which `decode` cannot search: `transcribe` and"
            " `evaluate` take its model as it is, and utils/mkgraph.sh makes an HCLG.fst"
        )
    require_kaldi_files(graph_dir, "HCLG.fst")


def _check_graph(graph_dir: Path, model: ModelDir) -> None:
    """Fail unless the graph fits the model. Kaldi's decoder would crash, or find nonsense."""
    path = graph_dir / "num_pdfs"
    # Pdfs that were split by word position keep the transition-ids of their baseline's graph.
    fitting = model.transitions.num_pdfs, model.record.get("baseline_pdfs")
    if path.exists() and read_count(path, MAX_PDFS) not in fitting:
        raise KaldiExtError(f"{graph_dir} was not made for {model.path}: they differ in their pdfs")
    graph = read_fst(graph_dir / "HCLG.fst")
    with concerning(f"{graph_dir} was not made for {model.path}: HCLG.fst"):
        model.transitions.check_range(graph.inputs.max(keepdims=True))
        check_graph_hmms(graph, model.transitions)
