"""Usage: best_rate.py <dev-data> <model>_<rate>...: prints the rate with the fewest errors."""

import sys

import kaldi_ext as kx

if __name__ == "__main__":
    data, *models = sys.argv[1:]
    rates = dict(zip(models, (row.wer for row in kx.evaluate(data, models)), strict=True))
    print(rates, file=sys.stderr)
    print(min(rates, key=rates.get).rpartition("_")[2])
