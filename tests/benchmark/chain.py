"""Rescoring with a chain network against Kaldi's programs. Run it on a quiet machine.

Usage, in egs/mini_librispeech after run_chain.sh: python ../../tests/benchmark/chain.py
"""

from run import race, same_paths

CHAIN = "exp/chain/tdnnf"


def main():
    likelihoods = (
        "nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --frames-per-chunk=150"
        " --online-ivectors=scp:exp/nnet3/ivectors_test_hires/ivector_online.scp"
        f" --online-ivector-period=10 {CHAIN}/final.mdl scp:data/test_hires/feats.scp ark:-"
    )
    old = f"{CHAIN}/decode_test"
    race(
        "rescoring with the recipe's TDNN-F",
        2,
        f"{likelihoods} | lattice-rescore-mapped {CHAIN}/final.mdl"
        f" 'ark:gunzip -c {old}/lat.*.gz |' ark,s,cs:- ark:- |"
        " lattice-scale --acoustic-scale=10 ark:- 'ark:| gzip -c > exp/kaldi.lat.gz'",
        f"kaldi-ext rescore --skip-scoring true data/lang data/test_hires {old} {CHAIN}/again",
        lambda: same_paths("exp/kaldi.lat.gz", f"{CHAIN}/again/lat.*.gz"),
    )


if __name__ == "__main__":
    main()
