"""The summaries of an adaptation: the public one in the model, and the full report beside it."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.directories.chain.privacy import NOTES_DIR
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.report import adaptation as report
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.adapt_nnet.adaptation import AdaptedNetwork
from kaldi_ext.steps.adapt_nnet.history import history_record
from kaldi_ext.training.chain.examples import total_seconds
from kaldi_ext.training.chain.held_out import DataSplit, training_amount

log = logging.getLogger("kaldi_ext")
_NO_VERDICT = "There is no verdict without other speech: --dev-data takes some, with transcripts."


def amounts_line(speech: DataSplit) -> str:
    held_out = f"{len(speech.held_out)}, {total_seconds(speech.held_out) / 60:.1f} minutes"
    return f"{training_amount(speech.training)} Held out: {held_out}."


class AdaptationSummary(NamedTuple):
    """What a run of adapt-nnet did. figures: the fields of the stage's result."""

    figures: dict[str, Any]
    adapted: AdaptedNetwork
    speech: DataSplit
    left_out: Sequence[LeftOut]
    verdict: report.AdaptationVerdict | None
    options: AdaptNnetOptions

    def _outcome(self) -> list[str]:
        lines = [f"Layers trained: {self.adapted.depth}, at strength {self.options.strength:g}."]
        if self.verdict:
            return lines + report.verdict_lines(self.verdict)
        return [*lines, _NO_VERDICT] if self.options.verdict else lines

    def _record(self) -> dict[str, Any]:
        record = dict(self.figures)
        for name, part in ("training", self.speech.training), ("held_out", self.speech.held_out):
            record[name] = {"utterances": len(part), "minutes": total_seconds(part) / 60}
        record["objectives"] = self.adapted.objectives
        record["verdict"] = report.verdict_record(self.verdict) if self.verdict else None
        return record

    def write(
        self, space: Workspace, model: Path, data: Sequence[Path], notes: list[str], advice: str
    ) -> None:
        """Write both summaries. The paths, the `notes` and the `advice` stay out of the model."""
        amounts = amounts_line(self.speech)
        public = self._replace(verdict=report.without_paths(self.verdict))
        report.write_figures(
            space.out / NOTES_DIR, [amounts, *public._outcome()], public._record(), self.left_out
        )
        outcome = [*self._outcome(), *notes]
        report.write_training_report(
            space.report,
            f"{model.name} adapted to {data[0].name}",
            summary=[amounts, *outcome, *filter(None, [advice])],
            record=self._record() | history_record(model, data),
            sections=report.adaptation_sections(self.verdict, self.adapted.objectives),
            left_out=self.left_out,
        )
        for line in outcome:
            log.info("%s", line)
