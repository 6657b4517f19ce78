"""What is said of a model for a new language, in its summary and in its README."""

from collections.abc import Sequence

from kaldi_ext.evaluation.results import EvaluationResult, deciding_scorecards
from kaldi_ext.report.table import p_clause
from kaldi_ext.scoring.verdict import judge

WORDS, PIECES = "whole words", "word pieces"
PIECES_NOTE = (
    "The model spells new words in pieces, which kaldi-ext joins. With Vosk alone, remove each"
    ' "@@ " from the text, or train without --word-pieces true.'
)
SECOND_GRAPH_NOTE = (
    "Stock Vosk loads graph/, and gives plain, whole words. kaldi-ext uses graph_pieces/, while the"
    " folder has it, which also spells new words."
)


def _errors(evaluation: EvaluationResult, index: int) -> str:
    verdict = evaluation.models[index].verdict
    characters = verdict.scorecard.character_errors
    return f"{verdict.total.rate:.2f}% word errors and {characters.rate:.2f}% character errors"


def verdict_lines(
    evaluation: EvaluationResult, acoustic_scale: float, has_second_graph: bool
) -> list[str]:
    """The sentences on held-out errors. The first model has our own commands' vocabulary."""
    own, *others = evaluation.models
    errors = _errors(evaluation, 0)
    if has_second_graph:
        errors += f" in kaldi-ext, and {_errors(evaluation, 1)} in stock Vosk"
        others = []
    lines = [
        f"On {own.verdict.total.words} held-out words: {errors}.",
        f"{own.oov_rate:.1f}% of those words are in none of the text that it was tested with.",
        f"They also chose the settings ({own.name}, acoustic scale {acoustic_scale:g}), which"
        " flatters the rates.",
    ]
    for other in others:
        advice = f"{own.name.capitalize()} serve at least as well."
        taken, rival = judge(deciding_scorecards([own, other]))
        if rival.total.errors < taken.total.errors:
            advice = f"They serve better ({p_clause(rival)}): leave out --word-pieces."
        lines.append(f"With {other.name}: {_errors(evaluation, 1)}. {advice}")
    return lines


def self_training_line(
    first: EvaluationResult, second: EvaluationResult, is_kept: bool, has_teacher: bool
) -> str:
    """The sentence that compares the model from transcripts alone with that from labels too."""
    before, after = (evaluation.models[0].verdict.total.rate for evaluation in (first, second))
    outcome = "are used" if is_kept else "are not used"
    labels = "The teacher's labels" if has_teacher else "Its own labels"
    return f"{labels} take the word errors from {before:.2f}% to {after:.2f}%, and {outcome}."


def readme_lines(figures: Sequence[str], notes: Sequence[str]) -> list[str]:
    """The lines of a new model's README, which quote nothing of the speech."""
    return [
        *figures,
        *notes,
        "It holds no audio. Its n-grams spell much of the transcripts and of any other text.",
    ]
