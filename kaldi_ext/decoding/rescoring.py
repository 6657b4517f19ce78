"""The jobs that give lattices the acoustic costs of a combination."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.decoding.inputs import LatticeInputs
from kaldi_ext.decoding.lattices import WrittenLattices, packed_best_words
from kaldi_ext.decoding.members import MemberScorer
from kaldi_ext.directories.kaldi.combination import Combination
from kaldi_ext.formats.tables import LATTICE, write_table
from kaldi_ext.options.kaldi import RescoreOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.types.lattice import Lattice

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class RescoreJob:
    inputs: LatticeInputs
    combination: Combination
    options: RescoreOptions
    out: Path

    def run(self, number: int) -> WrittenLattices:
        best_paths = {}
        with (
            MemberScorer(self.combination, self.inputs, number, self.options) as scorer,
            write_table(self.out / f"lat.{number}.gz", LATTICE) as write,
        ):
            for scored in scorer:
                if scored.lattice:
                    lattice = scored.weighted(self.combination.factors)
                else:  # one without words makes any scorer count errors for what was skipped
                    lattice = Lattice.linear(np.zeros(0, np.int32))
                write(scored.key, lattice)
                best_paths[scored.key] = packed_best_words(lattice, self.options)
        return WrittenLattices(
            scorer.tally, best_paths, scorer.unadapted_speakers, scorer.num_alone
        )


def rescore_lattices(
    space: Workspace, inputs: LatticeInputs, combination: Combination, options: RescoreOptions
) -> list[WrittenLattices]:
    title = "converting and rescoring" if inputs.convert else "rescoring"
    job = RescoreJob(inputs, combination, options, space.out)
    parts = space.jobs(f"{title} the lattices", "rescore", job, inputs.num_jobs)
    Tally.total(part.tally for part in parts).conclude(f"{inputs.old_dir} with {inputs.data}")
    if num_alone := sum(part.num_alone for part in parts):
        log.warning(
            "self-adaptation leaves %d utterances as they are: it learns from their speaker's"
            " other utterances, and by %s there are none beside them",
            num_alone,
            inputs.data / "utt2spk",
        )
    return parts
