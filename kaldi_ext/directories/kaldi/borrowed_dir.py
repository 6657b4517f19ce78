"""Writing an alignment directory whose features come from a borrowed network."""

from pathlib import Path

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import BORROWED_DIR, copy_existing, link_folder, numbered_files
from kaldi_ext.directories.kaldi.lineage import find_questions
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.features.pipeline import PROJECTION, copy_stock_pipeline
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_lines
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.formats.values import single, write_array_file


def write_alignment_dir(
    directory: Path, source: ModelDir, network: Path, projection: Floats
) -> None:
    """With the states and the alignments of `source`, and without its fMLLR.

    `network` is a borrowed network's folder. It may be in place already.
    """
    directory.mkdir(exist_ok=True)
    if network != directory / BORROWED_DIR:
        link_folder(network, directory / BORROWED_DIR)
    write_array_file(directory / PROJECTION, single(projection))
    copy_stock_pipeline(source.path, directory)
    alignments = [path.name for path in numbered_files(source.path, "ali.{}.gz")]
    copy_existing(source.path, ["tree", "phones.txt", "num_jobs", *alignments], directory)
    write_transitions(directory / "final.mdl", source.transitions)
    if source.subsampling > 1:
        write_lines(directory / "frame_subsampling_factor", [str(source.subsampling)])
    if questions := find_questions(source.path):
        copy_file(questions, directory / "questions.int")
