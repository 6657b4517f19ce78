"""Rescoring with a chain network against Kaldi's programs. Run it on a quiet machine.

Usage, in egs/mini_librispeech after run_chain.sh: python ../../tests/benchmark/chain.py
"""

import shutil
from pathlib import Path

from measure import repeat_jobs, repeat_lines
from run import race, same_paths

import kaldi_ext as kx

CHAIN = "exp/chain/tdnnf"


def make_ten_copies():
    """The test set, its i-vectors and its lattices, as `test10`."""
    for folder, tables in (
        ("data/{}_hires", {"feats.scp": 1, "utt2spk": 2}),
        ("exp/nnet3/ivectors_{}_hires", {"ivector_online.scp": 1}),
    ):
        source, target = Path(folder.format("test")), Path(folder.format("test10"))
        target.mkdir(exist_ok=True)
        for name, fields in tables.items():
            repeat_lines(source / name, target / name, fields)
    shutil.copy("exp/nnet3/ivectors_test_hires/ivector_period", "exp/nnet3/ivectors_test10_hires")
    decode = Path(CHAIN, "decode_test10")
    decode.mkdir(exist_ok=True)
    repeat_jobs(Path(CHAIN, "decode_test"), decode, "lat.{}.gz", kx.LATTICE)


def rescoring(part):
    data = f"data/{part}_hires"
    old, new = f"{CHAIN}/decode_{part}", f"{CHAIN}/again_{part}"
    likelihoods = (
        "nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --frames-per-chunk=150"
        f" --online-ivectors=scp:exp/nnet3/ivectors_{part}_hires/ivector_online.scp"
        f" --online-ivector-period=10 {CHAIN}/final.mdl scp:{data}/feats.scp ark:-"
    )
    race(
        f"rescoring {part} with the recipe's TDNN-F",
        2.5,
        f"{likelihoods} | lattice-rescore-mapped {CHAIN}/final.mdl"
        f" 'ark:gunzip -c {old}/lat.*.gz |' ark,s,cs:- ark:- |"
        " lattice-scale --acoustic-scale=10 ark:- 'ark:| gzip -c > exp/kaldi.lat.gz'",
        "kaldi-ext rescore --skip-scoring true --frames-per-chunk 150"
        f" data/lang {data} {old} {new}",
        lambda: same_paths("exp/kaldi.lat.gz", f"{new}/lat.*.gz"),
    )


if __name__ == "__main__":
    make_ten_copies()
    rescoring("test")
    rescoring("test10")
