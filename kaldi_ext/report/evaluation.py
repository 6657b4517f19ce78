"""The report on what a model still gets wrong, as one self-contained HTML file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.evaluation.results import EvaluationResult
from kaldi_ext.report.page import Markup, html_table, long_table, write_page
from kaldi_ext.report.results import evaluation_table
from kaldi_ext.report.sound import player
from kaldi_ext.report.word_errors import (
    MARKS_KEY,
    WER_KEY,
    speaker_section,
    system_section,
    utterance_table,
)
from kaldi_ext.scoring.error_analysis import confusions, worst_utterances
from kaldi_ext.scoring.readings import GAP
from kaldi_ext.scoring.verdict import Scorecard

_MISSED_WORDS = 20
_SUBSTITUTES = 4


def _missed_words(card: Scorecard) -> Iterator[str]:
    def commonest(words: Counter[str]) -> Markup:
        shown = [
            f"{'<i>nothing</i>' if word == GAP else escape(word)} ({count})"
            for word, count in words.most_common(_SUBSTITUTES)
        ]
        return Markup(", ".join(shown))

    times_spoken = Counter(word for words in card.spoken.values() for word in words)
    became = confusions(card)
    extra = became.pop(GAP, None)
    missed = list(became)[:_MISSED_WORDS]
    rows = [(w, f"{became[w].total()} of {times_spoken[w]}", commonest(became[w])) for w in missed]
    yield "<h2>Words most often missed</h2>"
    yield html_table([("word", "missed", "what it became"), *rows], "words")
    if extra:
        yield f"<p>Extra words, heard where none was spoken: {commonest(extra)}.</p>"


def oov_section(title: str, words: Counter[str]) -> Iterator[str]:
    if words:
        yield f"<h2>{title}</h2><p><code>kaldi-ext adapt-lm --words</code> adds them.</p>"
        yield long_table(("word", "times spoken"), words.most_common(), "words")


def left_out_section(left_out: Sequence[LeftOut]) -> Iterator[str]:
    if left_out:
        yield "<h2>Left out</h2>"
        yield long_table(("recording", "reason", "detail"), left_out, "words")


def _worst_utterances(evaluation: EvaluationResult, focus: int) -> Iterator[str]:
    cards = evaluation.scorecards
    yield f"<h2>The worst utterances</h2>{MARKS_KEY}"
    for name in worst_utterances(cards[focus], evaluation.speakers):
        speaker, clip = evaluation.passages[name]
        by = f" <small>speaker {escape(speaker)}</small>" if speaker not in (".", name) else ""
        yield f"<h3>{escape(name)}{by}</h3>{player(clip)}{utterance_table(cards, name, focus)}"


def evaluation_sections(evaluation: EvaluationResult, focus: int) -> Iterator[str]:
    """The table of all models, and then the errors of `evaluation.models[focus]`."""
    yield system_section(evaluation_table(evaluation)) + WER_KEY
    yield "<p>CER is the same rate for characters, without spaces.</p>"

    model = evaluation.models[focus]
    card = model.verdict.scorecard
    if card.total.errors:
        yield f"<p>What follows is still wrong in <b>{focus + 1}. {escape(model.name)}</b>.</p>"
        yield from _missed_words(card)
        yield from _worst_utterances(evaluation, focus)
        yield from speaker_section(evaluation.scorecards, evaluation.speakers, focus)
    yield from oov_section("Words that the model lacks", model.oov_words)


def write_evaluation_report(path: Path, data: str, evaluation: EvaluationResult) -> None:
    """Write `evaluate`'s page. It details the model with the lowest WER, and of equals the last."""
    rates = [model.verdict.total.rate for model in evaluation.models]
    best = min(reversed(range(len(rates))), key=lambda index: rates[index])
    heading = f"<h1>Word errors on {escape(data)}</h1>"
    write_page(
        path,
        data,
        [heading, *evaluation_sections(evaluation, best), *left_out_section(evaluation.left_out)],
    )
