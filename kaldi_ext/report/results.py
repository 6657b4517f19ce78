"""An evaluation as a table for people, and as a JSON record for scripts."""

from typing import Any

from kaldi_ext.evaluation.results import EvaluationResult, SystemResult
from kaldi_ext.report.table import SystemTable, p_text


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _row(model: SystemResult, has_interval: bool) -> dict[str, str]:
    verdict = model.verdict
    return {
        "model": model.name,
        "WER": f"{verdict.total.rate:.2f}",
        "95% interval": "{:.1f}-{:.1f}".format(*verdict.interval) if has_interval else "none",
        "sub": str(verdict.total.substitutions),
        "del": str(verdict.total.deletions),
        "ins": str(verdict.total.insertions),
        "words": str(verdict.total.words),
        "CER": f"{verdict.scorecard.character_errors.rate:.2f}",
        "p": p_text(verdict),
        "verdict": verdict.outcome,
    }


def evaluation_table(evaluation: EvaluationResult) -> SystemTable:
    passages = evaluation.passages.values()
    minutes = sum(passage.clip.seconds for passage in passages) / 60
    speakers = counted(len({passage.speaker for passage in passages}), "speaker")
    notes = [f"Scored {counted(len(passages), 'utterance')} of {speakers}, {minutes:.1f} minutes."]
    if evaluation.left_out:
        notes[0] += f" Left out, and not in these figures: {len(evaluation.left_out)}."
    if len(evaluation.models) > 1:
        notes.append("p is the matched-pairs test against the first row.")
    for name, _, oov_words, phrases in evaluation.models:
        if oov_words:
            spoken = counted(oov_words.total(), "time")
            notes.append(f"{name} lacks {counted(len(oov_words), 'word')}, spoken {spoken}.")
        if phrases:
            notes.append(
                f"{name}: {phrases.right} of {counted(phrases.inside, 'utterance')} in the list"
                f" right; {phrases.taken_for_phrase} of {phrases.outside} outside it"
                " taken for a phrase."
            )
    if any(model.phrases and model.phrases.outside for model in evaluation.models):
        notes.append("WER counts the words outside the list too, which cannot be heard.")
    return SystemTable([_row(model, len(passages) > 1) for model in evaluation.models], notes)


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


def evaluation_record(evaluation: EvaluationResult) -> dict[str, Any]:
    """The whole evaluation, for JSON. An utterance's lists have an entry for each model."""
    cards = evaluation.scorecards
    return {
        "models": [
            {
                "model_dir": model.name,
                **figures(model),
                "unknown_words": dict(model.oov_words.most_common()),
                "phrases": model.phrases._asdict() if model.phrases else None,
            }
            for model in evaluation.models
        ],
        "left_out": [item._asdict() for item in evaluation.left_out],
        "utterances": [
            {
                "name": name,
                "speaker": passage.speaker,
                "seconds": passage.clip.seconds,
                "spoken": [" ".join(card.spoken[name]) for card in cards],
                "heard": [" ".join(card.heard[name]) for card in cards],
                "errors": [card.errors[name].errors for card in cards],
            }
            for name, passage in evaluation.passages.items()
        ],
    }
