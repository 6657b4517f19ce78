"""What `rescore` and `decode` share: their checks, and finishing a decode directory."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kaldi_ext.experiment import decode_dir as decoding
from kaldi_ext.experiment.files import check_same_phones, numbered_files
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.scorer import input_table, warn_of_unadapted
from kaldi_ext.experiment.workspace import Workspace, open_workspace
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.models.lattice import Lattice
from kaldi_ext.options import DecodeOptions, RescoreOptions, ScoringOptions


def packed_best_words(lattice: Lattice, options: ScoringOptions) -> decoding.PackedPaths:
    """The best path at each setting of the sweep, as a job reports it."""
    settings = list(decoding.built_in_sweep(options).values())
    return decoding.pack_paths(best_words(lattice, settings)) if settings else {}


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
    decoding.check_scoring(lang, data, options)
    input_table(model, options)
    inputs = [lang, data, model.path, *inputs, *([transforms] if transforms else [])]
    with open_workspace(directory, decoding.DECODE_LAYOUT, inputs, options) as space:
        results = make_lattices(space)
        warn_of_unadapted(results, model)
        if settings := list(decoding.built_in_sweep(options)):
            best = (item for result in results for item in result["best"].items())
            decoding.write_scores(space.out, directory, data, settings, decoding.spell(lang, best))
        if transforms and len(files := numbered_files(transforms, "trans.{}")) == len(results):
            for path in files:
                copy_file(path, space.out / path.name)
        write_lines(space.out / "num_jobs", [str(len(results))])
    if decoding.uses_recipe_scorer(options):
        decoding.run_recipe_scorer(lang, data, directory, options.cmd, options)
