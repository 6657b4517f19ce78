"""What is said of a model for a new language, in its summary and in its README."""

from collections.abc import Sequence

from kaldi_ext.report.findings import Findings
from kaldi_ext.report.table import p_clause

WORDS, PIECES = "whole words", "word pieces"
PIECES_NOTE = (
    "The model spells new words in pieces, which kaldi-ext joins. With Vosk alone, remove each"
    ' "@@ " from the text, or train with --word-pieces false.'
)


def _errors(findings: Findings, index: int) -> str:
    verdict = findings.models[index].verdict
    characters = verdict.scorecard.character_errors
    return f"{verdict.total.rate:.2f}% word errors and {characters.rate:.2f}% character errors"


def unknown_share(findings: Findings) -> float:
    """The percentage of the spoken words that are in no text of the model."""
    first = findings.models[0]
    return 100 * first.unknown_words.total() / max(first.verdict.total.words, 1)


def verdict_lines(findings: Findings, acoustic_scale: float) -> list[str]:
    """findings: on the vocabulary that was written, and then on any other."""
    own, *others = findings.models
    lines = [
        f"On {own.verdict.total.words} held-out words: {_errors(findings, 0)}.",
        f"{unknown_share(findings):.1f}% of those words are in none of the model's text.",
        f"They also chose the settings ({own.name}, acoustic scale {acoustic_scale:g}), which"
        " flatters the rates.",
    ]
    for other in others:
        advice = f"{own.name.capitalize()} serve at least as well."
        if other.verdict.total.errors < own.verdict.total.errors:
            flag = "true" if other.name == PIECES else "false"
            advice = f"They serve better ({p_clause(other.verdict)}): give --word-pieces {flag}."
        lines.append(f"With {other.name}: {_errors(findings, 1)}. {advice}")
    return lines


def self_training_line(first: Findings, second: Findings, is_kept: bool) -> str:
    """The findings are on the model from the transcripts alone, and on that from labels too."""
    before, after = (findings.models[0].verdict.total.rate for findings in (first, second))
    outcome = "are used" if is_kept else "are not used"
    return f"Its own labels take the word errors from {before:.2f}% to {after:.2f}%, and {outcome}."


def readme_lines(has_pieces: bool, summary: Sequence[str]) -> list[str]:
    """They quote nothing of the speech."""
    return [
        "A Vosk model, trained by kaldi-ext train-nnet.",
        *summary[:2],
        *([PIECES_NOTE] if has_pieces else []),
        "It holds no audio. Its words and n-grams come from the transcripts and any other text.",
    ]
