"""The jobs of a full search: our log-likelihoods, piped into Kaldi's decoder."""

import logging
import math
import shlex
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.data_scorer import open_scorer
from kaldi_ext.acoustic.registry import chosen_model
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.decoding.lattices import WrittenLattices, packed_best_words
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.codec import Writer
from kaldi_ext.formats.tables import LATTICE, MATRIX, Kind, read_table, write_table
from kaldi_ext.formats.text import read_map
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.lattice.phones import phone_starts
from kaldi_ext.options.kaldi import DecodeOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.resources import usable_cores

log = logging.getLogger("kaldi_ext")
_PRUNE_INTERVAL = 100  # frames. Kaldi's 25 gives the same lattices, and saves only a little memory


def jobs_by_speaker(data: Path, nj: int | None, num_threads: int = 1) -> int:
    """The number of jobs: `nj`, or what fills the cores, but no more than there are speakers."""
    wanted = nj or max(1, usable_cores() // num_threads)
    num_speakers = len(set(read_map(data / "utt2spk").values()))
    if not num_speakers:
        raise KaldiExtError(f"{data / 'utt2spk'} is empty")
    if wanted > num_speakers:
        level = logging.WARNING if nj else logging.INFO
        log.log(level, "%d jobs, not %d: one for each speaker", num_speakers, wanted)
    return min(wanted, num_speakers)


def split_by_speaker(speakers: dict[str, str], num_jobs: int) -> list[list[str]]:
    """The utterances of each job, divided as utils/split_data.sh divides them."""
    keys_of: dict[str, list[str]] = {}
    for key in sorted(speakers):
        keys_of.setdefault(speakers[key], []).append(key)
    groups = list(keys_of.values())
    utterances_before = np.cumsum([0, *map(len, groups)])
    # Job j has the speakers from cuts[j] to cuts[j + 1].
    cuts = [math.ceil(job * len(groups) / num_jobs) for job in range(num_jobs + 1)]

    def imbalance(cut: int, place: int) -> int:
        """The difference between the jobs on the two sides of a cut, were it at `place`."""
        ends = utterances_before[cuts[cut - 1]] + utterances_before[cuts[cut + 1]]
        return abs(ends - 2 * utterances_before[place])

    has_moved = True
    while has_moved:  # each job gives its last or first speaker away whenever that evens them out
        has_moved = False
        for job in range(num_jobs):
            for cut, step in (job + 1, -1), (job, 1):
                can_move = 0 < cut < num_jobs and cuts[job] < cuts[job + 1]
                if can_move and imbalance(cut, cuts[cut] + step) < imbalance(cut, cuts[cut]):
                    cuts[cut] += step
                    has_moved = True
    return [
        sorted(key for keys in groups[first:end] for key in keys) for first, end in pairwise(cuts)
    ]


def _emit_and_wait(writer: Writer, likelihoods: Floats) -> None:
    """Write a matrix, and then more blanks than a pipe holds, which the decoder skips when done.

    So scoring and searching take turns, and a job needs only one processor.
    """
    MATRIX.emit(writer, likelihoods)
    writer.stream.write(b" " * (1 << 17))


_MATRIX_IN_TURN = Kind(MATRIX.parse, _emit_and_wait)


@dataclass(frozen=True)
class DecodeJob:
    """One job of `decode`. `decoder` is the path of Kaldi's program."""

    graph_dir: Path
    data: Path
    model_dir: Path
    transform_dir: Path | None
    decoder: str
    num_jobs: int
    options: DecodeOptions
    out: Path

    @property
    def num_threads(self) -> int:
        return self.options.num_threads

    def run(self, number: int) -> WrittenLattices:
        model = chosen_model(self.model_dir, self.options)
        options = self.options
        keys = split_by_speaker(read_map(self.data / "utt2spk"), self.num_jobs)[number - 1]
        lattices = self.out / f"lat.{number}.gz"
        pipe = f"ark:| {self._command(model.model_file)} | gzip -1n > {shlex.quote(str(lattices))}"
        tally = Tally()
        with (
            open_scorer(
                model,
                self.data,
                self.transform_dir,
                number,
                options,
                keys,
                options.priors,
                options,
                tally,
            ) as scorer,
            write_table(pipe, _MATRIX_IN_TURN if options.nj else MATRIX) as write,
        ):
            for key in tracked(keys):
                frames = scorer.frames(key)
                if frames is None:
                    tally.skip_missing(key, "input")
                    continue
                with concerning(f"{self.data} with {model.path}: key {key}"):
                    likelihoods = scorer.emissions(key).log_likelihoods(frames)
                write(key, likelihoods)

        best_paths = {}
        for key, lattice in read_table(lattices, LATTICE):
            with concerning(f"{self.graph_dir} with {model.path}: key {key}"):
                # This fails if the graph is another model's.
                phone_starts(sort_lattice(lattice), model.transitions)
            best_paths[key] = packed_best_words(lattice, options)
        tally.done = len(best_paths)
        tally.missing = len(keys) - len(best_paths)
        return WrittenLattices(tally, best_paths, sorted(scorer.unadapted_speakers))

    def _command(self, model_file: Path) -> str:
        # With no thread of its own, the search ends before the decoder reads on.
        takes_turns = self.options.nj and self.num_threads == 1
        words = [
            self.decoder,
            f"--num-threads={0 if takes_turns else self.num_threads}",
            f"--prune-interval={_PRUNE_INTERVAL}",
            f"--acoustic-scale={self.options.acwt}",
            f"--beam={self.options.beam}",
            f"--lattice-beam={self.options.lattice_beam}",
            f"--max-active={self.options.max_active}",
            "--allow-partial=true",
            str(model_file.absolute()),
            str((self.graph_dir / "HCLG.fst").absolute()),
            "ark:-",
            "ark:-",
        ]
        return shlex.join(words)
