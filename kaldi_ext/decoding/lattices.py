"""What `rescore` and `decode` share: what their jobs report, and finishing a decode directory."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.files import lattice_files, numbered_files
from kaldi_ext.directories.kaldi.decode_dir import built_in_sweep, write_scores
from kaldi_ext.directories.kaldi.references import PackedPaths, References, pack_paths
from kaldi_ext.directories.kaldi.sweep import Scores
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.options.kaldi import ScoringOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.types.lattice import Lattice

log = logging.getLogger("kaldi_ext")


class WrittenLattices(NamedTuple):
    """What a job reports of the lattices that it wrote.

    best_paths: for each key, its words at each setting of the sweep.
    unadapted_speakers: those for whom a directory from `adapt` has no model.
    num_alone: utterances without another of their speaker for self-adaptation.
    """

    tally: Tally
    best_paths: dict[str, PackedPaths]
    unadapted_speakers: list[str]
    num_alone: int = 0


def packed_best_words(lattice: Lattice, options: ScoringOptions) -> PackedPaths:
    """The best path at each setting of the sweep."""
    settings = list(built_in_sweep(options).values())
    return pack_paths(best_words(lattice, settings)) if settings else {}


def warn_of_unadapted(parts: Sequence[WrittenLattices], model_dir: Path) -> None:
    if speakers := sorted({speaker for part in parts for speaker in part.unadapted_speakers}):
        log.warning(
            "%s has no model for %d speakers, who get the speaker-independent one: %s",
            model_dir,
            len(speakers),
            " ".join(speakers),
        )


def finish_decode_dir(
    space: Workspace,
    lang: Path,
    data: Path,
    parts: Sequence[WrittenLattices],
    transform_dir: Path | None,
    options: ScoringOptions,
) -> None:
    """Add `num_jobs`, the built-in scores and the transforms to the lattices of the jobs."""
    write_lines(space.out / "num_jobs", [str(len(parts))])
    if settings := built_in_sweep(options):
        references = References(lang, data, options.score_by)
        scores = Scores(references, space.directory, lattice_files(space.out))
        scores.add(settings, {k: paths for part in parts for k, paths in part.best_paths.items()})
        scores.widen(options)
        write_scores(space.out, space.directory, references, scores)
    transforms = numbered_files(transform_dir, "trans.{}") if transform_dir else []
    if len(transforms) == len(parts):
        for path in transforms:
            copy_file(path, space.out / path.name)
