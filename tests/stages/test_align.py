"""`align`, against Kaldi's alignments, with each kind of model, and before Kaldi's scripts."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from chain_models import unpack_decodes
from factories import keep_utterances, read_archive, read_jobs, record, write_archive
from lexicons import add_lexicon

import kaldi_ext as kx
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.text import read_map, write_lines

pytestmark = pytest.mark.usefixtures("jobs_in_process")
FEW = "data/few data/lang"
SOME = "data/some data/lang"
KALDIS_FEATURES = (
    "ark:apply-cmvn --utt2spk=ark:data/some/utt2spk scp:data/some/cmvn.scp"
    " scp:data/some/feats.scp ark:- | add-deltas ark:- ark:- |"
)


@pytest.fixture
def demo(recipe):
    add_lexicon("demo")
    keep_utterances("data/train", "data/some", slice(None, None, 5))


def alignments(directory):
    return read_jobs(directory, "ali.*.gz", kx.ALIGNMENT)


def agreement(ours, theirs):
    return np.concatenate([ours[key] == theirs[key] for key in ours]).mean()


def phones(directory):
    phone_of = ModelDir(directory).transitions.ids.phone
    return {key: phone_of[ids] for key, ids in alignments(directory).items()}


def test_a_gmm_gives_the_directory_of_align_si(demo):
    kx.align("data/train", "data/lang", "exp/tri1", "exp/ali", kx.AlignOptions(nj=2))
    for name in "ali.1.gz", "ali.2.gz":
        ours, theirs = (read_archive(f"exp/{d}/{name}", kx.ALIGNMENT) for d in ("ali", "tri1_ali"))
        assert list(ours) == list(theirs)
        assert agreement(ours, theirs) > 0.99
    for name in "final.mdl", "final.occs", "tree", "cmvn_opts", "phones.txt", "num_jobs":
        assert Path("exp/ali", name).read_bytes() == Path("exp/tri1_ali", name).read_bytes()


def test_variants_probabilities_scales_and_boost_act_as_in_kaldi(demo, kaldi_output, run):
    add_lexicon("variants")
    scales = "--acoustic-scale=0.05 --transition-scale=0.5 --self-loop-scale=0.3"
    command = (
        "sym2int.pl -f 2- data/lang/words.txt data/some/text |"
        " compile-train-graphs exp/tri1/tree exp/tri1/final.mdl data/lang/L.fst ark:- ark:- |"
        f" gmm-align-compiled {scales} --beam=10"
        " 'gmm-boost-silence --boost=3 1 exp/tri1/final.mdl - |' ark:-"
        f" '{KALDIS_FEATURES}' ark:-"
    )
    theirs = read_archive(kaldi_output("alignments", command), kx.ALIGNMENT)
    run(f"align {scales} --boost-silence 3 data/some data/lang exp/tri1 exp/ali")
    assert agreement(alignments("exp/ali"), theirs) > 0.999
    assert agreement(theirs, alignments("exp/tri1_ali")) < 0.99


def test_failures_are_counted_and_named(demo, run, fails):
    texts = dict(line.split(" ", 1) for line in Path("data/few/text").read_text().splitlines())
    too_long, absent, unspelt, unknown, *_ = texts
    texts |= {too_long: "thousand " * 300, unspelt: "<s>", unknown: "zyzzyva"}
    del texts[absent]
    Path("data/few/text").write_text("".join(f"{key} {text}\n" for key, text in texts.items()))
    printed = run(f"align {FEW} exp/tri1 exp/ali")
    assert f"{len(texts) - 2} utterances aligned, 3 failed" in printed.out
    assert "1 utterances have words that became the OOV word, such as zyzzyva" in printed.err
    assert record("exp/ali")["failed"].keys() == {too_long, absent, unspelt}
    assert alignments("exp/ali").keys() == texts.keys() - {too_long, unspelt}
    assert 10 in phones("exp/ali")[unknown]  # SPN_S

    Path("data/few/text").write_text("")
    assert "no utterances are left" in fails(f"align {FEW} exp/tri1 exp/none")
    assert not Path("exp/none/final.mdl").exists()


def test_the_retry_beam_recovers_what_a_narrow_beam_loses(demo, run):
    line = "align --beam 0.01 data/some data/lang exp/tri1 exp/ali"
    run(f"{line} --retry-beam 0")
    lost = len(record("exp/ali")["failed"])
    assert lost
    assert f"{lost} utterances were tried again" in run(line).err
    assert not record("exp/ali")["failed"]


def test_bad_inputs_get_one_error(recipe, fails):
    assert "L.fst" in fails(f"align {FEW} exp/tri1 exp/ali")
    add_lexicon("demo")
    assert "takes no --labels" in fails(f"align --labels ark:x {FEW} exp/tri1 exp/ali")
    combination = {"members": [{"name": "a", "weight": 1, "self_adapt": False}]}
    combination |= {"old_weight": 0, "scale": 1, "lm_weight": 10}
    shutil.copytree("exp/sat", "exp/tri1/members/a")
    entries = {"format_version": 1, "family": "combination", "combination": combination}
    Path("exp/tri1/kaldi_ext.json").write_text(json.dumps(entries))
    assert "align with one of exp/tri1/members/a" in fails(f"align {FEW} exp/tri1 exp/ali")


def test_a_sat_gmm_estimates_kaldis_transforms_and_aligns_with_them(demo, kaldi_output, run):
    command = (
        "ali-to-post 'ark:gunzip -c exp/tri1_ali/ali.*.gz |' ark:- |"
        " weight-silence-post 0 1:2:3:4:5:6:7:8:9:10 exp/sat/final.mdl ark:- ark:- |"
        " gmm-est-fmllr --spk2utt=ark:data/some/spk2utt exp/sat/final.mdl"
        f" '{KALDIS_FEATURES}' ark:- ark:-"
    )
    keys_of = {}
    for key, speaker in read_map("data/some/utt2spk").items():
        keys_of.setdefault(speaker, []).append(key)
    write_lines("data/some/spk2utt", (" ".join([name, *keys]) for name, keys in keys_of.items()))
    theirs = read_archive(kaldi_output("fmllr", command), kx.MATRIX)
    run(f"align --nj 1 {SOME} exp/sat exp/ali")
    ours = read_archive("exp/ali/trans.1", kx.MATRIX)
    assert ours.keys() == theirs.keys()
    for speaker in ours:
        np.testing.assert_allclose(ours[speaker], theirs[speaker], atol=0.01)
    assert Path("exp/ali/final.alimdl").exists()

    run(f"align --transform-dir none {SOME} exp/sat exp/unadapted")
    assert agreement(alignments("exp/ali"), alignments("exp/unadapted")) < 0.99
    assert not ModelDir("exp/unadapted").is_sat


@pytest.mark.parametrize("name", ["discrete", "mixture", "posterior"])
def test_a_tied_model_aligns_and_leaves_a_gmm_of_its_alignments(name, demo, trained, run, fails):
    run("align data/some data/lang", trained(name), "exp/ali")
    assert 0.8 < agreement(phones("exp/ali"), phones("exp/tri1_ali")) < 1
    stand_in = ModelDir("exp/ali")
    assert stand_in.has_same_tying(ModelDir(trained(name)))
    assert "only stands in" in fails(f"train-mmi {SOME} exp/ali exp/mmi")
    _, gmm = kx.read_model("exp/ali/final.mdl")
    features = kx.Features("data/some", "exp/ali")
    ours = alignments("exp/ali")
    pdfs = stand_in.transitions.ids.pdf[np.concatenate(list(ours.values()))]
    commonest = np.bincount(pdfs).argmax()
    frames = np.concatenate([features[key] for key in ours])[pdfs == commonest]
    np.testing.assert_allclose(gmm.means[commonest], frames.mean(axis=0), rtol=0.05, atol=0.1)


def test_the_tied_mixtures_gmm_has_its_alignments(trained):
    mixture = trained("mixture")
    assert alignments(mixture / "gmm").keys() == alignments(mixture).keys()
    assert agreement(alignments(mixture / "gmm"), alignments(mixture)) == 1


def test_a_tied_sat_model_takes_stored_transforms(demo, trained, run, fails):
    model = Path(shutil.copytree(trained("discrete"), "exp/tied"))
    stored = read_archive("exp/sat_ali/trans.1", kx.MATRIX)
    for name in "trans.1", "trans.2":
        write_archive(model / name, kx.MATRIX, {"other": np.eye(39, 40)})
    assert "--transform-dir" in fails(f"align {FEW} exp/tied exp/ali")
    run(f"align --nj 1 --transform-dir exp/sat_ali {FEW} exp/tied exp/ali")
    written = read_archive("exp/ali/trans.1", kx.MATRIX)
    assert written.keys() == set(read_map("data/few/utt2spk").values())
    assert all(np.array_equal(stored[speaker], written[speaker]) for speaker in written)
    adapted, unadapted = (kx.read_model(f"exp/ali/final.{end}")[1] for end in ("mdl", "alimdl"))
    assert not np.allclose(adapted.means, unadapted.means)


@pytest.mark.parametrize(
    ("training", "option"),
    [
        ("train-tied-posterior --system three-state", "--posteriors"),
        ("train-soft-tying --family discrete --states monophone --num-streams 1", "--labels"),
    ],
)
def test_a_table_is_aligned_to_the_length_of_the_features(training, option, demo, run):
    """The table tells Kaldi's phones, of all frames but the last."""
    truth = phones("exp/tri1_ali")
    for name, end in ("whole", None), ("short", -1):
        if option == "--labels":
            write_archive(name, kx.ALIGNMENT, {key: truth[key][:end] for key in truth})
        else:
            rows = np.eye(170, dtype=np.float32)
            write_archive(name, kx.MATRIX, {key: rows[truth[key][:end]] for key in truth})
    run(f"{training} {option} ark:whole data/some data/lang exp/tri1_ali exp/new")
    run(f"align {option} ark:short data/some data/lang exp/new exp/ali")
    assert agreement(phones("exp/ali"), truth) > 0.97

    Path("data/some/feats.scp").unlink()
    assert "model alone" in run(f"align {option} ark:whole data/some data/lang exp/new exp/ali").err


def test_a_chain_network_aligns_at_its_own_rate(chain_recipe, run):
    unpack_decodes()
    add_lexicon("voices")
    ivectors = "--online-ivector-dir exp/nnet3/ivectors_train"
    run(f"align {ivectors} data/train data/lang exp/chain/tdnnf exp/ali")
    assert Path("exp/ali/frame_subsampling_factor").read_text() == "3\n"
    assert ModelDir("exp/ali").family == "nnet3"
    theirs = {key: sequence[::3] for key, sequence in phones("exp/mono").items()}
    assert agreement(phones("exp/ali"), theirs) > 0.7


def test_kaldis_scripts_go_on_from_a_tied_models_alignments(an4, kaldi, run):
    kaldi("utils/subset_data_dir.sh --first data/train 130 data/some")
    run(f"train-tied-mixture --num-gaussians 100 --form ml {SOME} exp/tri2_ali exp/tied")
    run(f"align --nj 2 {SOME} exp/tied exp/ali")
    kaldi(
        f"steps/train_deltas.sh --num-iters 3 200 400 {SOME} exp/ali exp/deltas;"
        f"steps/train_sat.sh --num-iters 3 200 400 {SOME} exp/ali exp/sat;"
        f"steps/get_train_ctm.sh {SOME} exp/ali;"
        "cp -R data/lang data/chain; steps/nnet3/chain/gen_topo.py"
        " $(cat data/lang/phones/{nonsilence,silence}.csl) >data/chain/topo;"
        "steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 200"
        " data/some data/chain exp/ali exp/tree"
    )
    for name in "deltas", "sat", "tree":
        assert len(alignments(f"exp/{name}")) == 130
    words = [line.split()[4] for line in Path("exp/ali/ctm").read_text().splitlines()]
    lines = Path("data/some/text").read_text().splitlines()
    assert words == [word for line in lines for word in line.split()[1:]]
