"""What `rescore` and `decode` share: their checks, and finishing a decode directory."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kaldi_ext.experiment import decode_dir as decoding
from kaldi_ext.experiment.files import check_same_phones, numbered_files
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.references import PackedPaths, References, pack_paths
from kaldi_ext.experiment.sweep import Scores
from kaldi_ext.families.scorer import warn_of_unadapted
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.models.lattice import Lattice
from kaldi_ext.options import DecodeOptions, RescoreOptions, ScoringOptions
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_decoding


def packed_best_words(lattice: Lattice, options: ScoringOptions) -> PackedPaths:
    """The best path at each setting of the sweep, as a job reports it."""
    settings = list(decoding.built_in_sweep(options).values())
    return pack_paths(best_words(lattice, settings)) if settings else {}


def write_decode_dir(
    lang: Path,
    data: Path,
    directory: Path,
    model: ModelDir,
    transforms: Path | None,
    inputs: Sequence[Path],
    options: RescoreOptions | DecodeOptions,
    make_lattices: Callable[[Workspace], list[dict[str, Any]]],
) -> None:
    """Each job's result holds its `tally`, its `best` words, and its `unadapted` speakers."""
    check_same_phones(lang, model.path)
    warn_of_idle_decoding(options, model)
    inputs = [lang, data, model.path, *inputs, *([transforms] if transforms else [])]
    with open_workspace(directory, decoding.DECODE_LAYOUT, inputs, options) as space:
        results = make_lattices(space)
        warn_of_unadapted(results, model)
        write_lines(space.out / "num_jobs", [str(len(results))])
        if settings := decoding.built_in_sweep(options):
            references = References(lang, data)
            scores = Scores(references, directory, numbered_files(space.out, "lat.{}.gz"))
            scores.add(settings, {k: v for result in results for k, v in result["best"].items()})
            scores.widen(options)
            decoding.write_scores(space.out, directory, references, scores)
        if transforms and len(files := numbered_files(transforms, "trans.{}")) == len(results):
            for path in files:
                copy_file(path, space.out / path.name)
    if decoding.uses_recipe_scorer(options):
        decoding.run_recipe_scorer(lang, data, directory, options.cmd, options)
