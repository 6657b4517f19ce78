"""The time of `improve --quick true`, against that of the train_sat.sh that made its baseline.

Usage: improve.py [pairs], in egs/librispeech after its stage 3, with path.sh sourced.
"""

import shutil
import statistics
import sys

from measure import measure, row

KALDI = "steps/train_sat.sh 2000 16000 data/train data/lang exp/tri2_ali exp/timed"
OURS = (
    "kaldi-ext improve --quick true"
    " data/train data/lang exp/tri3_ali data/dev exp/tri3/decode_dev exp/timed"
)


def main(num_pairs):
    row("pair", "train_sat.sh, s", "improve, s", "ratio", "MB")
    ratios = []
    for pair in range(1, num_pairs + 1):
        costs = []
        for command in KALDI, OURS:
            shutil.rmtree("exp/timed", ignore_errors=True)
            costs.append(measure(command))
        kaldi, ours = costs
        ratios.append(ours.seconds / kaldi.seconds)
        row(
            pair, *(f"{c.seconds:.0f}" for c in costs), f"{ratios[-1]:.2f}", f"{ours.megabytes:.0f}"
        )
    row("median", "", "", f"{statistics.median(ratios):.2f}", "")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
