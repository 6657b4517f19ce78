"""Our results against Kaldi's: run live with KALDI_ROOT, and otherwise from its stored outputs."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import all_paths, read_archive, read_jobs, write_archive

import kaldi_ext as kx
from kaldi_ext.formats.text import read_word_lists
from kaldi_ext.lattice.best_path import best_paths
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.types.system import System

REFINED = Path(__file__).parent / "data/refined"


def features(data, cmvn="", rest="add-deltas ark:- ark:-"):
    return (
        f"apply-cmvn {cmvn} --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp"
        f" scp:{data}/feats.scp ark:- | {rest}"
    )


@pytest.fixture
def lattices(recipe):
    """The lattices of data/few_dev, also as the file `lat`."""
    keys = read_word_lists("data/few_dev/text")
    table = read_jobs("exp/tri1/decode_dev", "lat.*.gz", kx.LATTICE)
    write_archive("lat", kx.LATTICE, {key: table[key] for key in keys})
    return read_archive("lat", kx.LATTICE)


def assert_same_tables(ours, theirs, **tolerance):
    assert list(ours) == list(theirs)
    assert ours
    for key in ours:
        np.testing.assert_allclose(ours[key], theirs[key], **tolerance)


PIPELINES = {
    "deltas": ({}, "add-deltas"),
    "options": (
        {
            "cmvn_opts": "--norm-vars=true --skip-dims=0:5",
            "delta_opts": "--delta-order=3 --delta-window=1",
        },
        "add-deltas --delta-order=3 --delta-window=1",
    ),
    "lda": (
        {"cmvn_opts": "--norm-means=false"},
        "splice-feats ark:- ark:- | transform-feats model/final.mat",
    ),
    "sat": (
        {"splice_opts": "--left-context=3 --right-context=1"},
        (
            "splice-feats --left-context=3 --right-context=1 ark:- ark:- |"
            " transform-feats model/final.mat"
            " ark:- ark:- | transform-feats --utt2spk=ark:data/one/utt2spk ark:model/trans.1"
        ),
    ),
}


@pytest.mark.parametrize("name", PIPELINES)
def test_features(name, recipe, kaldi_output):
    (files, command), random, model = PIPELINES[name], np.random.RandomState(0), Path("model")
    model.mkdir()
    shutil.copytree("data/few", "data/one")
    line = Path("data/few/feats.scp").read_text().splitlines()[0]
    Path("data/one/feats.scp").write_text(f"{line}[0:39]\n")
    for file, content in (files | {"num_jobs": "1"}).items():
        (model / file).write_text(content)
    if "final.mat" in command:
        kx.write_array_file(
            model / "final.mat", random.normal(0, 0.1, (8, 117 if name == "lda" else 66))
        )
    write_archive(model / "trans.1", kx.MATRIX, {line.split("-")[0]: random.normal(size=(8, 9))})
    pipe = features("data/one", files.get("cmvn_opts", ""), f"{command} ark:- ark:-")
    ours = kx.Features("data/one", model, model if name == "sat" else None)
    theirs = read_archive(kaldi_output(f"features_{name}", pipe), kx.MATRIX)
    assert_same_tables({key: ours[key] for key in ours}, theirs, rtol=1e-5, atol=5e-5)


@pytest.mark.parametrize("soft", [False, True])
def test_accumulators(soft, recipe, run, kaldi_output):
    alignments = read_jobs("exp/tri1_ali", "ali.*.gz", kx.ALIGNMENT)
    labels = {key: alignments[key] for key in list(read_word_lists("data/few/text"))[:1]}
    if soft:
        labels = {
            key: kx.Posterior(
                2 * np.arange(len(ids) + 1),
                np.c_[ids, np.roll(ids, 1)].ravel(),
                np.tile([0.75, 0.25], len(ids)),
            )
            for key, ids in labels.items()
        }
    write_archive("labels", kx.POSTERIOR if soft else kx.ALIGNMENT, labels)
    program = "gmm-acc-stats" if soft else "gmm-acc-stats-ali"
    command = f"{features('data/few')} | {program} exp/tri1/final.mdl ark:- ark:labels -"
    theirs = kx.read_stats(kaldi_output(program, command))
    run("compute-feats data/few exp/tri1 ark:feats")
    run(f"acc-gmm --soft {soft} exp/tri1/final.mdl ark:feats ark:labels accs")
    ours = kx.read_stats("accs")
    np.testing.assert_array_equal(ours.transition_counts, theirs.transition_counts)
    assert (
        np.abs(ours.moments - theirs.moments) <= 2e-5 * np.abs(theirs.moments).max(axis=0)
    ).all()
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, rel=1e-6)
    assert ours.frames == theirs.frames


def test_log_likelihoods(recipe, run, kaldi_output):
    source = kx.Features("data/few", "exp/tri1")
    write_archive("feats", kx.MATRIX, {"u": source[next(iter(source))][30:36]})
    theirs = kaldi_output("likes", "gmm-compute-likes exp/tri1/final.mdl ark:feats ark:-")
    run("compute-likes exp/tri1/final.mdl ark:feats ark:likes")
    assert_same_tables(read_archive("likes", kx.MATRIX), read_archive(theirs, kx.MATRIX), rtol=1e-5)


def test_rescored_lattices(lattices, run, kaldi_output):
    command = (
        f"gmm-rescore-lattice --old-acoustic-scale=0.5 exp/tri1/final.mdl ark:lat"
        f' "ark:{features("data/few_dev")} |" ark:-'
    )
    theirs = read_archive(kaldi_output("rescored", command), kx.LATTICE)
    run("compute-feats data/few_dev exp/tri1 ark:feats")
    run("rescore-lattice --old-acoustic-scale 0.5 exp/tri1/final.mdl ark:lat ark:feats ark:new")
    ours = read_archive("new", kx.LATTICE)
    for field in "acoustic_cost", "graph_cost", "transition_ids":
        tables = (
            {key: getattr(value, field) for key, value in table.items()} for table in (ours, theirs)
        )
        assert_same_tables(*tables, rtol=1e-5, atol=0.01)


@pytest.mark.parametrize("compact", ["true", "false"])
@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_every_form_of_lattice_both_ways(compact, form, lattices, kaldi_output):
    key = min(lattices, key=lambda key: abs(len(lattices[key].source) - 8))
    with kx.write_table(
        f"{form}:ours", kx.LATTICE if compact == "true" else kx.PLAIN_LATTICE
    ) as write:
        write(key, lattices[key])
    command = f"lattice-copy --write-compact={compact} ark:ours {form}:-"
    copied = read_archive(
        kaldi_output(f"lattice_{compact}_{form.replace(',', '_')}", command), kx.LATTICE
    )
    for ours, theirs in zip(all_paths(lattices[key]), all_paths(copied[key]), strict=True):
        assert ours[:2] == theirs[:2]
        assert ours[2:] == pytest.approx(theirs[2:], rel=1e-5)


def test_best_path_of_a_converted_lattice(lattices, kaldi_output):
    command = (
        "lattice-best-path --acoustic-scale=0.1 ark:lat ark:/dev/null ark:- |"
        f" convert-ali exp/tri1/final.mdl 'gunzip -c {REFINED}/transitions.gz |'"
        f" 'gunzip -c {REFINED}/tree.gz |' ark:- ark:-"
    )
    theirs = read_archive(kaldi_output("converted", command), kx.ALIGNMENT)
    new = System(kx.read_tree(REFINED / "tree.gz"), kx.read_transitions(REFINED / "transitions.gz"))
    converter = Converter(kx.read_transitions("exp/tri1/final.mdl"), new)
    ours = {
        key: best_paths(converter.lattice(lattice), [(10, 0)])[0].transition_ids
        for key, lattice in lattices.items()
    }
    assert_same_tables(ours, theirs, rtol=0)


def test_error_counts(recipe, run, kaldi_output):
    run("rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/again")
    command = """for setting in 7_0.0 12_0.5 17_1.0; do
        gunzip -c exp/tri1/again/lat.*.gz |
        lattice-scale --inv-acoustic-scale=${setting%_*} ark:- ark:- |
        lattice-add-penalty --word-ins-penalty=${setting#*_} ark:- ark:- |
        lattice-best-path ark:- ark,t:- | int2sym.pl -f 2- data/lang/words.txt |
        compute-wer --mode=all ark:data/dev/text ark:-; done"""
    ours = "".join(
        Path(f"exp/tri1/again/wer_{s}").read_text() for s in ("7_0.0", "12_0.5", "17_1.0")
    )
    assert ours == gzip.decompress(kaldi_output("wer", command).read_bytes()).decode()


def test_chain_transition_model(recipe, kaldi_output, run, fails):
    Path("topo").write_text(
        "<Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones> <State> 0 <ForwardPdfClass> 0"
        " <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>"
        " </TopologyEntry> </Topology>"
    )
    path = kaldi_output(
        "chain", "gmm-init-mono topo 2 - /dev/null | copy-transition-model --binary=true - -"
    )
    transitions = kx.read_transitions(path)
    assert transitions.ids.pdf[1:].tolist() == [1, 0, 3, 2]
    kx.write_transitions("copy", transitions)
    assert Path("copy").read_bytes() == gzip.decompress(path.read_bytes())
    Path("final.mdl").write_bytes(Path("copy").read_bytes() + b"<Nnet3> \n")
    assert "pdfs: 4" in run("info final.mdl").out
    assert "final.mdl: cut short" in fails("compute-likes final.mdl ark:none ark:out")


def test_kaldi_reads_our_text_forms(recipe, kaldi, run):
    kx.write_model("model.txt", *kx.read_model("exp/tri1/final.mdl"), binary=False)
    kx.write_tree("tree.txt", kx.read_tree("exp/tri1/tree"), binary=False)
    assert kaldi("gmm-copy model.txt -") == kaldi("gmm-copy exp/tri1/final.mdl -")
    assert kaldi("copy-tree tree.txt -") == Path("exp/tri1/tree").read_bytes()
    run("compute-feats data/train exp/tri1 ark:feats")
    for binary in "true", "false":
        run(
            f"acc-gmm --binary {binary} exp/tri1/final.mdl ark:feats"
            f" ark:exp/tri1_ali/ali.1.gz {binary}.acc"
        )
    kaldi(
        "gmm-sum-accs --binary=false sum.acc true.acc false.acc; gmm-copy --binary=false"
        " model.txt theirs.txt"
    )
    run("sum-accs ours.acc true.acc false.acc")
    np.testing.assert_allclose(
        kx.read_stats("sum.acc").moments, kx.read_stats("ours.acc").moments, 1e-5, 1e-30
    )
    np.testing.assert_allclose(
        kx.read_model("theirs.txt")[1].means, kx.read_model("model.txt")[1].means, 1e-5
    )
