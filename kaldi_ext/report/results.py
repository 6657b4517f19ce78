"""What scoring models on speech found, and its forms for people and for scripts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.report.table import aligned_lines, p_text
from kaldi_ext.scoring.phrases import PhraseCounts
from kaldi_ext.scoring.verdict import Verdict


class Passage(NamedTuple):
    """What is scored as one utterance: a recording, or a part of a long one."""

    speaker: str
    clip: Clip


class SystemResult(NamedTuple):
    """unknown_words: the spoken words that it lacks.  phrases: if it listened for some."""

    name: str
    verdict: Verdict
    unknown_words: Counter[str]
    phrases: PhraseCounts | None


class EvaluationResult(NamedTuple):
    """left_out: the speech that could not be scored."""

    models: Sequence[SystemResult]
    passages: Mapping[str, Passage]
    left_out: Sequence[LeftOut]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def findings_cells(findings: EvaluationResult) -> list[list[str]]:
    """The header and a row for each model."""
    cells = [["model", "WER", "95% interval", "sub", "del", "ins", "words", "CER", "p", "verdict"]]
    has_interval = len(findings.passages) > 1
    for name, verdict, _, _ in findings.models:
        total = verdict.total
        counts = total.substitutions, total.deletions, total.insertions, total.words
        cells.append(
            [
                name,
                f"{total.rate:.2f}",
                "{:.1f}-{:.1f}".format(*verdict.interval) if has_interval else "none",
                *map(str, counts),
                f"{verdict.scorecard.character_errors.rate:.2f}",
                p_text(verdict),
                verdict.outcome,
            ]
        )
    return cells


def findings_notes(findings: EvaluationResult) -> list[str]:
    """The sentences under the table."""
    passages = findings.passages.values()
    minutes = sum(passage.clip.seconds for passage in passages) / 60
    speakers = counted(len({passage.speaker for passage in passages}), "speaker")
    notes = [f"Scored {counted(len(passages), 'utterance')} of {speakers}, {minutes:.1f} minutes."]
    if findings.left_out:
        notes[0] += f" Left out, and not in these figures: {len(findings.left_out)}."
    if len(findings.models) > 1:
        notes.append("p is the matched-pairs test against the first row.")
    for name, _, unknown_words, phrases in findings.models:
        if unknown_words:
            spoken = counted(unknown_words.total(), "time")
            notes.append(f"{name} lacks {counted(len(unknown_words), 'word')}, spoken {spoken}.")
        if phrases:
            notes.append(
                f"{name}: {phrases.right} of {counted(phrases.inside, 'utterance')} in the list"
                f" right; {phrases.taken_for_phrase} of {phrases.outside} outside it"
                " taken for a phrase."
            )
    if any(model.phrases and model.phrases.outside for model in findings.models):
        notes.append("WER counts the words outside the list too, which cannot be heard.")
    return notes


def format_findings(findings: EvaluationResult) -> str:
    return "\n".join([*aligned_lines(findings_cells(findings)), *findings_notes(findings)])


def figures(model: SystemResult) -> dict[str, Any]:
    """One model's figures by name. They hold no user's text. Rates are in percent."""
    verdict = model.verdict
    total = verdict.total
    characters = verdict.scorecard.character_errors
    return {
        "wer": total.rate,
        "errors": total.errors,
        "words": total.words,
        "substitutions": total.substitutions,
        "deletions": total.deletions,
        "insertions": total.insertions,
        "interval": verdict.interval if total.sentences > 1 else None,
        "cer": characters.rate,
        "character_errors": characters.errors,
        "characters": characters.words,
        "utterances": total.sentences,
        "p_value": verdict.p_value,
        "probability_of_improvement": verdict.probability_of_improvement,
        "verdict": verdict.outcome,
    }


def findings_record(findings: EvaluationResult) -> dict[str, Any]:
    """Everything, for JSON. An utterance's lists have an entry for each model."""
    cards = [model.verdict.scorecard for model in findings.models]
    return {
        "models": [
            {
                "model_dir": model.name,
                **figures(model),
                "unknown_words": dict(model.unknown_words.most_common()),
                "phrases": model.phrases._asdict() if model.phrases else None,
            }
            for model in findings.models
        ],
        "left_out": [item._asdict() for item in findings.left_out],
        "utterances": [
            {
                "name": name,
                "speaker": passage.speaker,
                "seconds": passage.clip.seconds,
                "spoken": [" ".join(card.spoken[name]) for card in cards],
                "heard": [" ".join(card.heard[name]) for card in cards],
                "errors": [card.errors[name].errors for card in cards],
            }
            for name, passage in findings.passages.items()
        ],
    }
