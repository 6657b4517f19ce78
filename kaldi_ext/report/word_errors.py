"""The HTML tables of word errors that all reports share: by system, speaker and utterance."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from kaldi_ext.report.page import Markup, html_table, long_table
from kaldi_ext.report.results import counted
from kaldi_ext.report.table import SystemTable
from kaldi_ext.scoring.error_analysis import errors_by_speaker
from kaldi_ext.scoring.readings import GAP, word_pairs
from kaldi_ext.scoring.verdict import Scorecard

WER_KEY = (
    "<p>WER is the word error rate in percent: wrong, missing and extra words, as a share of"
    " the words spoken. p is how often chance alone would give so large a difference."
    " Under 0.05 counts as significant.</p>"
)
MARKS_KEY = (
    "<p>A <mark>marked</mark> word is wrong or extra. A <del>struck</del> one was missed.</p>"
)


def system_section(table: SystemTable) -> str:
    """The table of systems, with the numbers by which the other tables name them."""
    cells = (row.values() for row in table.rows)
    numbered = [(f"{number}. {name}", *rest) for number, (name, *rest) in enumerate(cells, 1)]
    return f"{html_table([list(table.rows[0]), *numbered])}<p>{escape(' '.join(table.notes))}</p>"


def speaker_section(
    cards: Sequence[Scorecard], speakers: Mapping[str, str], focus: int
) -> Iterator[str]:
    """Each system's WER on each speaker, sorted by the errors of `cards[focus]`."""
    by_system = [errors_by_speaker(card, speakers) for card in cards]
    if len(by_system[focus]) == 1:
        return  # the table would repeat the totals
    rates = [f"WER of {number}" for number in range(1, len(cards) + 1)]
    rows = [
        (speaker, total.words, total.errors, *(f"{each[speaker].rate:.1f}" for each in by_system))
        for speaker, total in by_system[focus].items()
    ]
    yield "<h2>Errors by speaker</h2>"
    yield long_table(("speaker", "words", "errors", *rates), rows)


def marked_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Markup:
    """The hypothesis, with wrong and extra words marked, and missing ones struck out."""
    words = []
    for spoken, heard in word_pairs(reference, hypothesis):
        if heard == spoken:
            words.append(escape(heard))
        elif heard == GAP:
            words.append(f"<del>{escape(spoken)}</del>")
        else:
            words.append(f"<mark>{escape(heard)}</mark>")
    return Markup(" ".join(words))


def utterance_table(cards: Sequence[Scorecard], name: str, focus: int) -> str:
    """One utterance's reference, as `cards[focus]` reads it, above each system's hypothesis."""
    rows = [("spoken", " ".join(cards[focus].spoken[name]))]
    for number, card in enumerate(cards, 1):
        label = f"{number}: {counted(card.errors[name].errors, 'error')}"
        rows.append((label, marked_errors(card.spoken[name], card.heard[name])))
    return html_table(rows, "words heard")
