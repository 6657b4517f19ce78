"""The report on what a model still gets wrong, as one self-contained HTML file."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.report.page import (
    MARKS_KEY,
    WER_KEY,
    Markup,
    html_table,
    marked_errors,
    write_page,
)
from kaldi_ext.report.results import EvaluationResult, counted, findings_cells, findings_notes
from kaldi_ext.report.sound import player
from kaldi_ext.scoring.readings import GAP
from kaldi_ext.scoring.verdict import Scorecard
from kaldi_ext.scoring.wer import WordErrors

_WORST_UTTERANCES = 20
_SPEAKERS_TO_HEAR = 5
_MISSED_WORDS = 20
_SUBSTITUTES = 4
_LONGEST_LIST = 200


def _cards(findings: EvaluationResult) -> list[Scorecard]:
    return [model.verdict.scorecard for model in findings.models]


def _long_table(header: Sequence[object], rows: Sequence[Sequence[object]], kind: str) -> str:
    rest = len(rows) - _LONGEST_LIST
    note = f"<p>And {rest} more.</p>" if rest > 0 else ""
    return html_table([header, *rows[:_LONGEST_LIST]], kind) + note


def _missed_words(card: Scorecard) -> Iterator[str]:
    times_spoken: Counter[str] = Counter()
    became: dict[str, Counter[str]] = defaultdict(Counter)
    for (spoken, heard), count in card.pairs.items():
        times_spoken[spoken] += count
        if heard != spoken:
            became[spoken][heard] += count

    def commonest(words: Counter[str]) -> Markup:
        shown = [
            f"{'<i>nothing</i>' if word == GAP else escape(word)} ({count})"
            for word, count in words.most_common(_SUBSTITUTES)
        ]
        return Markup(", ".join(shown))

    extra = became.pop(GAP, None)
    missed = sorted(became, key=lambda word: -became[word].total())[:_MISSED_WORDS]
    rows = [(w, f"{became[w].total()} of {times_spoken[w]}", commonest(became[w])) for w in missed]
    yield "<h2>Words most often missed</h2>"
    yield html_table([("word", "missed", "what it became"), *rows], "words")
    if extra:
        yield f"<p>Extra words, heard where none was spoken: {commonest(extra)}.</p>"


def unknown_words_section(title: str, words: Counter[str]) -> Iterator[str]:
    if words:
        yield f"<h2>{title}</h2><p><code>kaldi-ext adapt-lm --words</code> adds them.</p>"
        yield _long_table(("word", "times spoken"), words.most_common(), "words")


def left_out_section(left_out: Sequence[LeftOut]) -> Iterator[str]:
    if left_out:
        yield "<h2>Left out</h2>"
        yield _long_table(("recording", "reason", "detail"), left_out, "words")


def _by_speaker(findings: EvaluationResult, card: Scorecard) -> dict[str, WordErrors]:
    """Those with most errors come first."""
    totals: dict[str, WordErrors] = defaultdict(WordErrors)
    for name, passage in findings.passages.items():
        totals[passage.speaker] += card.errors[name]
    return dict(sorted(totals.items(), key=lambda item: -item[1].errors))


def _speakers(findings: EvaluationResult, card: Scorecard) -> Iterator[str]:
    own = _by_speaker(findings, card)
    if len(own) == 1:
        return  # the table would repeat the totals
    by_model = [_by_speaker(findings, other) for other in _cards(findings)]
    rates = [f"WER of {number}" for number in range(1, len(by_model) + 1)]
    rows = [
        (speaker, total.words, total.errors, *(f"{each[speaker].rate:.1f}" for each in by_model))
        for speaker, total in own.items()
    ]
    yield "<h2>Errors by speaker</h2>"
    yield _long_table(("speaker", "words", "errors", *rates), rows, "")


def worst_utterances(findings: EvaluationResult, card: Scorecard) -> list[str]:
    """Those with most errors. Each of the speakers with most errors has one among them."""
    wrong = [name for name, count in card.errors.items() if count.errors]
    wrong.sort(key=lambda name: (-card.errors[name].errors, -card.errors[name].rate))
    worst_of = {findings.passages[name].speaker: name for name in reversed(wrong)}
    speakers = list(_by_speaker(findings, card))[:_SPEAKERS_TO_HEAR]
    sure = [worst_of[speaker] for speaker in speakers if speaker in worst_of]
    shown = list(dict.fromkeys([*sure, *wrong]))[:_WORST_UTTERANCES]
    return [name for name in wrong if name in shown]


def _utterances(findings: EvaluationResult, card: Scorecard) -> Iterator[str]:
    yield f"<h2>The worst utterances</h2>{MARKS_KEY}"
    for name in worst_utterances(findings, card):
        speaker, clip = findings.passages[name]
        rows: list[Sequence[object]] = [("spoken", " ".join(card.spoken[name]))]
        for number, other in enumerate(_cards(findings), 1):
            label = f"{number}: {counted(other.errors[name].errors, 'error')}"
            rows.append((label, marked_errors(other.spoken[name], other.heard[name])))
        by = f" <small>speaker {escape(speaker)}</small>" if speaker not in (".", name) else ""
        yield f"<h3>{escape(name)}{by}</h3>{player(clip)}{html_table(rows, 'words heard')}"


def findings_sections(findings: EvaluationResult, focus: int) -> Iterator[str]:
    """The table of all models, and then the errors of `findings.models[focus]`."""
    cells = findings_cells(findings)
    for number, row in enumerate(cells[1:], 1):
        row[0] = f"{number}. {row[0]}"
    yield html_table(cells)
    yield f"<p>{escape(' '.join(findings_notes(findings)))}</p>{WER_KEY}"
    yield "<p>CER is the same rate for characters, without spaces.</p>"

    model = findings.models[focus]
    card = model.verdict.scorecard
    if card.total.errors:
        yield f"<p>What follows is still wrong in <b>{focus + 1}. {escape(model.name)}</b>.</p>"
        yield from _missed_words(card)
        yield from _utterances(findings, card)
        yield from _speakers(findings, card)
    yield from unknown_words_section("Words that the model lacks", model.unknown_words)


def write_evaluation_report(path: Path, data: str, findings: EvaluationResult) -> None:
    """Its details are of the model with the lowest rate, and of equals the last."""
    rates = [model.verdict.total.rate for model in findings.models]
    best = min(reversed(range(len(rates))), key=lambda index: rates[index])
    heading = f"<h1>Word errors on {escape(data)}</h1>"
    write_page(
        path,
        data,
        [heading, *findings_sections(findings, best), *left_out_section(findings.left_out)],
    )
