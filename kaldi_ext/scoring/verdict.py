"""Two systems' words for the same speech, compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kaldi_ext.scoring.significance import matched_pairs_test, segment_differences
from kaldi_ext.scoring.wer import WordErrors, sentence_errors

Transcripts = Mapping[str, Sequence[str]]
_LEVEL = 0.05


@dataclass(frozen=True)
class Verdict:
    """`hypotheses` and `errors` are for the old system and the new, with errors by utterance."""

    references: Transcripts
    hypotheses: tuple[Transcripts, Transcripts]
    errors: list[list[int]]
    before: WordErrors
    after: WordErrors
    p_value: float

    @property
    def is_better(self) -> bool:
        return self.after.errors < self.before.errors

    @property
    def is_significant(self) -> bool:
        return self.p_value < _LEVEL


def judge(references: Transcripts, old: Transcripts, new: Transcripts) -> Verdict:
    counts = [
        [sentence_errors(reference, heard[key]) for key, reference in references.items()]
        for heard in (old, new)
    ]
    _, p_value = matched_pairs_test(
        difference
        for key, reference in references.items()
        for difference in segment_differences(reference, old[key], new[key])
    )
    before, after = (sum(sentences, WordErrors()) for sentences in counts)
    errors = [[sentence.errors for sentence in sentences] for sentences in counts]
    return Verdict(references, (old, new), errors, before, after, p_value)
