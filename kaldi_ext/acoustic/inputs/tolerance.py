"""Kaldi's length tolerance, for posteriors and labels that another front end has framed."""

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.types.frames import change_rate

LENGTH_TOLERANCE = 2  # rows of the table, as --targets-length-tolerance of nnet3-get-egs


def fit_length(
    key: str, rows: Floats, step: int, new_step: int, length: int, tally: Tally
) -> Floats:
    """`change_rate`, after repeating the last row or dropping the last few, if that gives `length`.

    Such an utterance is counted. If it is too far off, the result has another length.
    """
    changes = sorted(range(-LENGTH_TOLERANCE, LENGTH_TOLERANCE + 1), key=abs)
    for change in changes:
        mended = rows.take(range(len(rows) + change), axis=0, mode="clip") if change else rows
        if len(mended) and len(fitted := change_rate(mended, step, new_step, length)) == length:
            if change:
                fault = "short, and repeat their last" if change > 0 else "long, and lose their end"
                tally.note(f"utterances are a frame or two {fault}", key)
            return fitted
    return change_rate(rows, step, new_step)
