"""Speed and memory, as docs/performance.md reports them. Run it on a quiet machine.

Usage: KALDI_ROOT=... python tests/benchmark/run.py <librispeech-experiment> <work-dir> [part...]
"""

import os
import sys
from pathlib import Path

import numpy as np
from measure import compared, enter, measure, median_pair, row

import kaldi_ext as kx
from kaldi_ext.formats.nnet3 import read_network
from kaldi_ext.lattice.best_path import best_words

HERE = Path(__file__).parent.resolve()
TRAIN = "data/train data/lang exp/tri1_ali"
QUICK_NETWORK = "--epochs 1 --network-folds 1 --hidden-units 200"


def features(data):
    return (
        f"apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp"
        f" ark:- | add-deltas ark:- ark:-"
    )


def once(directory, command):
    if not Path(directory, "final.mdl").exists():
        measure(f"kaldi-ext {command} {directory}")


def race(work, target, theirs, ours, agreement):
    kaldi, mine = median_pair(f". ./path.sh; {theirs}", ours)
    row(work, *compared(kaldi, mine), target, f"{mine.megabytes:.0f}", agreement())


def same_paths(first, second):
    a, b = (
        {k: best_words(x, [(13, 0)]) for k, x in kx.read_table(f"ark:cat {n} |", kx.LATTICE)}
        for n in (first, second)
    )
    differing = sum(a[key] != b[key] for key in a)
    assert a.keys() == b.keys()
    assert differing <= len(a) / 100
    return f"{differing} of {len(a)} best paths differ"


def accumulation():
    def agreement():
        a, b = (kx.read_stats(name).moments for name in ("kaldi.acc", "ours.acc"))
        gap = (np.abs(a - b).max(axis=0) / np.abs(a).max(axis=0)).max()
        assert gap < 1e-4
        return f"within {gap:.0e}"

    labels = "'ark,s,cs:gunzip -c exp/tri1_ali10/ali.*.gz |'"
    race(
        "GMM statistics, 33 hours",
        3,
        (
            f"{features('data/train10')} |"
            f" gmm-acc-stats-ali exp/tri1/final.mdl ark:- {labels} kaldi.acc"
        ),
        (
            "kaldi-ext acc-gmm exp/tri1/final.mdl data/train10 'ark:cat"
            " exp/tri1_ali10/ali.*.gz |' ours.acc"
        ),
        agreement,
    )


def likelihoods():
    def agreement():
        pairs = zip(
            *(kx.read_table(f"ark:{name}.likes", kx.MATRIX) for name in ("kaldi", "ours")),
            strict=True,
        )
        gap = max(np.abs(a / b - 1).max() for (_, a), (_, b) in pairs)
        assert gap < 1e-4
        return f"within {gap:.0e}"

    measure(
        "kaldi-ext compute-feats data/test exp/tri1 ark,scp:test.feats,test.scp; head -n"
        " 80 test.scp > part.scp"
    )
    rest = "exp/tri1/final.mdl scp:part.scp ark:{}.likes"
    race(
        "all log-likelihoods, 80 utterances",
        5,
        "gmm-compute-likes " + rest.format("kaldi"),
        "kaldi-ext compute-likes " + rest.format("ours"),
        agreement,
    )


def alignment():
    def agreement():
        tables = "ark:kaldi.ali", Path("exp/aligned/ali.1.gz")
        theirs, ours = (dict(kx.read_table(table, kx.ALIGNMENT)) for table in tables)
        assert theirs.keys() <= ours.keys()
        share = np.concatenate([theirs[key] == ours[key] for key in theirs]).mean()
        assert share >= 0.99
        return f"{share:.2%} of the frames"

    model = "exp/tri1/final.mdl"
    words = "sym2int.pl --map-oov $(cat data/lang/oov.int) -f 2- data/lang/words.txt"
    race(
        "aligning, 3.3 hours",
        3,
        (
            f"{words} data/train/text |"
            f" compile-train-graphs exp/tri1/tree {model} data/lang/L.fst ark:- ark:- |"
            " gmm-align-compiled --transition-scale=1 --acoustic-scale=0.1 --self-loop-scale=0.1"
            f" --beam=10 --retry-beam=40 {model} ark:- 'ark,s,cs:{features('data/train')} |'"
            " ark:kaldi.ali"
        ),
        "kaldi-ext align --nj 1 data/train data/lang exp/tri1 exp/aligned",
        agreement,
    )


def _kaldi_rescoring(data, old, new, jobs):
    return (
        f"mkdir -p {new}; utils/split_data.sh {data} {jobs};"
        f" run.pl JOB=1:{jobs} {new}/log/rescore.JOB.log"
        f" gmm-rescore-lattice exp/tri1/final.mdl 'ark:gunzip -c {old}/lat.JOB.gz |'"
        f" 'ark,s,cs:{features(f'{data}/split{jobs}/JOB')} |' 'ark:| gzip -c > {new}/lat.JOB.gz'"
    )


def rescoring():
    race(
        "rescoring, 8.1 hours",
        3,
        _kaldi_rescoring("data/test10", "exp/tri1/decode_test10", "exp/tri1/kaldi10", 2),
        (
            "kaldi-ext rescore --skip-scoring true data/lang data/test10"
            " exp/tri1/decode_test10 exp/tri1/ours10"
        ),
        lambda: same_paths("exp/tri1/kaldi10/lat.*.gz", "exp/tri1/ours10/lat.*.gz"),
    )


def scoring():
    def agreement():
        names = [path.name for path in Path("exp/tri1/ours").glob("wer_*")]
        errors = [
            [int(Path("exp/tri1", side, n).read_text().split("%WER")[1].split()[2]) for n in names]
            for side in ("kaldi", "ours")
        ]
        gap = np.abs(np.subtract(*errors)).max()
        assert len(names) == 33
        assert gap <= 3
        return f"counts differ by at most {gap}"

    race(
        "rescoring and scoring at 33 settings, 0.81 hours",
        8,
        _kaldi_rescoring("data/test", "exp/tri1/decode_test", "exp/tri1/kaldi", 1)
        + "; steps/score_kaldi.sh data/test data/lang exp/tri1/kaldi",
        "kaldi-ext rescore data/lang data/test exp/tri1/decode_test exp/tri1/ours",
        agreement,
    )


def refined_tree():
    def agreement():
        decodes = ["exp/nrds/kaldi", "exp/nrds/ours"]
        kaldi, ours = (result.wer for result in kx.compare("data/lang", "data/test", decodes))
        assert abs(kaldi - ours) < 1
        return f"WER {kaldi:.2f} and {ours:.2f}"

    once("exp/nrds", f"train-nrds {TRAIN}")
    # The script's spelling of this option has left OpenFst.
    measure(
        "sed 's/--project_output=true/--project_type=output/' steps/decode_fromlats.sh >"
        " fromlats.sh; chmod +x fromlats.sh"
    )
    script = (
        "steps/decode_fromlats.sh"
        if "project_output" in os.popen("fstproject --help").read()
        else "./fromlats.sh"
    )
    race(
        "rescoring with a refined tree, 0.81 hours",
        5,
        (
            f"{script} --skip-scoring true data/test data/lang_test exp/tri1/decode_test"
            f" exp/nrds/kaldi"
        ),
        (
            "kaldi-ext rescore --skip-scoring true data/lang data/test exp/tri1/decode_test"
            " exp/nrds/ours"
        ),
        agreement,
    )


def decoding():
    """`retrain-gmm` gives a model of the size of `improve`'s, with no MMI after it."""
    data, transforms = "data/test_part", "exp/tri3/decode_test"

    def agreement():
        decodes = ["exp/large/kaldi", "exp/large/ours"]
        kaldi, ours = (result.wer for result in kx.compare("data/lang", data, decodes))
        assert abs(kaldi - ours) < 0.5
        paths = same_paths(*(f"{decode}/lat.1.gz" for decode in decodes))
        return f"WER {kaldi:.2f} and {ours:.2f}, {paths}"

    once("exp/large", "retrain-gmm data/train data/lang exp/tri3_ali")
    if not Path("exp/large/graph").exists():
        measure("utils/mkgraph.sh data/lang_test exp/large exp/large/graph")
    measure(
        "awk 'NR % 20 == 1' data/test/utt2spk > part.list;"
        f" utils/subset_data_dir.sh --utt-list part.list data/test {data}"
    )
    adapted = (
        f"apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:- |"
        " splice-feats $(cat exp/large/splice_opts) ark:- ark:- |"
        " transform-feats exp/large/final.mat ark:- ark:- | transform-feats"
        f" --utt2spk=ark:{data}/utt2spk 'ark:cat {transforms}/trans.* |' ark:- ark:-"
    )
    race(
        "decoding with a large GMM, every twentieth utterance",
        2,
        (
            f"mkdir -p exp/large/kaldi; echo 1 > exp/large/kaldi/num_jobs; {adapted} |"
            " gmm-latgen-faster --acoustic-scale=0.083333 --beam=13 --lattice-beam=6"
            " --max-active=7000 --allow-partial=true exp/large/final.mdl exp/large/graph/HCLG.fst"
            " ark:- 'ark:| gzip -c > exp/large/kaldi/lat.1.gz'"
        ),
        (
            f"kaldi-ext decode --nj 1 --skip-scoring true --transform-dir {transforms}"
            f" exp/large/graph {data} exp/large/ours"
        ),
        agreement,
    )


def training():
    race(
        "all of `train-nrds`, 3.3 hours",
        3,
        f"steps/train_deltas.sh 2000 16000 {TRAIN} exp/deltas",
        f"kaldi-ext train-nrds {TRAIN} exp/nrds",
        lambda: "different models",
    )


def _posteriors(data):
    once("exp/network", f"train-tied-posterior {QUICK_NETWORK} --system hybrid {TRAIN}")
    network, source = read_network("exp/network/final.raw"), kx.Features(f"data/{data}", "exp/tri1")
    with kx.write_table(f"ark,scp:{data}.post,{data}.post.scp", kx.MATRIX) as write:
        for key in source:
            write(key, network.posteriors(source[key]))
    lines = Path(f"{data}.post.scp").read_text().splitlines(True)
    Path(f"{data}10.post.scp").write_text(
        "".join(f"{n}-{line}" for n in range(10) for line in lines)
    )


def tied_posteriors():
    for data in "train", "test":
        _posteriors(data)
    once(
        "exp/tied",
        f"train-tied-posterior --clustering baseline --posteriors scp:train.post.scp {TRAIN}",
    )
    race(
        "tied-posterior rescoring, 0.81 hours",
        3,
        (
            "transform-feats exp/tied/tied.mat scp:test.post.scp ark:- | copy-matrix"
            " --apply-log ark:- ark:- |"
            " copy-matrix --scale=3 ark:- ark:- | lattice-rescore-mapped exp/tied/final.mdl"
            " 'ark:gunzip -c exp/tri1/decode_test/lat.1.gz |' ark,s,cs:- 'ark:| gzip -c >"
            " tied.lat.gz'"
        ),
        (
            "kaldi-ext rescore --skip-scoring true --posteriors scp:test.post.scp data/lang"
            " data/test exp/tri1/decode_test exp/tied/ours"
        ),
        lambda: same_paths("tied.lat.gz", "exp/tied/ours/lat.1.gz"),
    )


def growth():
    """The same model size on ten times the data. Passes and epochs are few, to keep this short."""
    inputs = "data/train{0} data/lang exp/tri1_ali{0} exp/growth{0}"
    size, quick = "--num-leaves 3000", "--num-iters 1 --counts viterbi"
    decodes = "data/lang data/test{0} exp/tri1/decode_test{0} exp/nrds/growth{0}"
    small_codebook = "--num-gaussians 250 --top-n 8 --epochs 1"
    once("exp/nrds", f"train-nrds {TRAIN}")
    for name, command in {
        "train-nrds": f"train-nrds {size} {inputs}",
        "train-soft-tying": f"train-soft-tying {size} {inputs}",
        "train-soft-tying, discrete": f"train-soft-tying --family discrete {size} {inputs}",
        "train-tied-posterior": f"train-tied-posterior {QUICK_NETWORK} {quick} {size} {inputs}",
        "train-tied-mixture": f"train-tied-mixture {small_codebook} {quick} {inputs}",
        "adapt": f"adapt --per-speaker false {inputs}",
        "align": "align --nj 1 data/train{0} data/lang exp/tri1 exp/growth_ali{0}",
        "rescore": f"rescore {decodes}",
        "rescore --self-adapt": f"rescore --self-adapt true {decodes}",
    }.items():
        small, large = (measure(f"kaldi-ext {command.format(times)}") for times in ("", "10"))
        ratios = f"{large.seconds / small.seconds:.2f}", f"{large.megabytes / small.megabytes:.2f}"
        row(f"`{name}`", f"{small.seconds:.1f}", f"{small.megabytes:.0f}", *ratios)


def kernels():
    names = "likelihoods", "sharing", "soft_tying", "paper_size", "cluster", "baum_welch", "epochs"
    for name in names:
        cost = measure(f"{sys.executable} {HERE}/single_measurements.py {name} > result")
        row(Path("result").read_text().strip(), f"{cost.megabytes:.0f} MB")
    row("`kaldi-ext --help`", f"{min(measure('kaldi-ext --help').seconds for _ in range(5)):.2f} s")


PARTS = [
    accumulation,
    likelihoods,
    alignment,
    rescoring,
    scoring,
    refined_tree,
    decoding,
    training,
    tied_posteriors,
    growth,
    kernels,
]

if __name__ == "__main__":
    enter(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
    for part in PARTS:
        if part.__name__ in sys.argv[3:] or not sys.argv[3:]:
            part()
