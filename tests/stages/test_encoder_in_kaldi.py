"""`align`, `decode` and `rescore` with an encoder model, on audio alone. Kaldi is the judge."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from encoder_folders import SAID, SLACK, SPELLED, copy_with_pieces, write_talk
from factories import lattice_of, read_jobs, running_jobs_here, word_error_rate, write_archive

import kaldi_ext as kx
from kaldi_ext.acoustic.loading import load_acoustic_model
from kaldi_ext.acoustic.model import LM_WEIGHT
from kaldi_ext.corpora.audio.clips import at_rate
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.directories.orthography_file import write_orthography
from kaldi_ext.formats.tables import ALIGNMENT, LATTICE
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.text.orthography import Orthography
from kaldi_ext.types.lattice import FINAL

START = 0.1  # of the one segment


@pytest.fixture(autouse=True)
def times(encoder_model, built_once, tmp_path, monkeypatch):
    """The true times of the words in the one utterance of `data`, which has no features."""
    copy_with_pieces(encoder_model, built_once, tmp_path / "model")
    monkeypatch.chdir(tmp_path)
    times = write_talk(Path("data/talk.wav"))
    Path("data/wav.scp").write_text("talk data/talk.wav\n")
    Path("data/segments").write_text(f"one talk {START} {times[-1, 1] + 0.2:.2f}\n")
    Path("data/utt2spk").write_text("one anna\n")
    Path("data/text").write_text(f"one {', '.join(SAID).title()}!\n")
    with running_jobs_here():
        yield times - START


@pytest.fixture
def scripts(kaldi):
    for name in "steps", "utils":
        Path(name).symlink_to(Path(os.environ["KALDI_ROOT"], "egs/wsj/s5", name))
    Path("path.sh").touch()
    return kaldi


def write_lattice(lattice):
    Path("model/old").mkdir()
    Path("model/old/num_jobs").write_text("1\n")
    write_archive("model/old/lat.1.gz", LATTICE, {"one": lattice})


def test_align_spells_the_words_that_the_lang_lacks(times):
    kx.align("data", "model/lang", "model", "ali")
    alignment = read_jobs("ali", "ali.*.gz", ALIGNMENT)["one"]
    ids = ModelDir("model").transitions.ids
    names = read_symbols(Path("model/lang/phones.txt"))
    firsts = np.flatnonzero(~ids.is_self_loop[alignment])
    phones = [names[phone] for phone in ids.phone[alignment[firsts]]]
    assert "".join(name[0] for name in phones if name != "<sil>") == "".join(SAID)
    starts = 0.04 * firsts[[name.endswith("_B") for name in phones]]
    assert np.abs(starts - times[:, 0]).max() < SLACK


def test_align_takes_a_word_that_cannot_be_spelled_for_the_oov_word(caplog):
    Path("data/text").write_text(f"one {' '.join(SAID)} 42\n")
    kx.align("data", "model/lang", "model", "ali")
    assert "became the OOV word, such as 42" in caplog.text
    assert read_jobs("ali", "ali.*.gz", ALIGNMENT).keys() == {"one"}


def test_the_alignments_keep_the_spelling_rules_for_the_models_that_follow(run):
    write_orthography(Path("model"), Orthography(inner="="))
    kx.align("data", "model/lang", "model", "ali")
    Path("data/text").write_text("one ma=lo\n")
    assert "\n  ma=lo 1\n" in run("info --lang model/lang ali data").out


def test_kaldi_reads_the_alignments(kaldi):
    kx.align("data", "model/lang", "model", "ali")
    phones = kaldi(
        "ali-to-phones ali/final.mdl 'ark:gunzip -c ali/ali.1.gz|' ark,t:- |"
        " int2sym.pl -f 2- model/lang/phones.txt"
    )
    assert b" v_B i_I n_I o_E " in phones


def test_kaldi_finds_the_words_and_their_times_in_the_lattices(scripts, times):
    kx.decode("model/graph", "data", "model/decode")
    assert word_error_rate(Path("model/decode")) == 0  # so the pieces are joined
    lattices = "'ark:gunzip -c model/decode/lat.1.gz|'"
    best = scripts(
        f"lattice-best-path --lm-scale=10 {lattices} ark,t:- |"
        " int2sym.pl -f 2- model/lang/words.txt"
    )
    assert best.decode().replace("@@ ", "").split()[1:] == SAID
    scripts(
        f"lattice-align-words --test=true model/lang/phones/word_boundary.int model/final.mdl"
        f" {lattices} ark:/dev/null; steps/get_ctm.sh --use-segments false --frame-shift 0.04"
        " --min-lmwt 10 --max-lmwt 10 data model/lang model/decode"
    )
    start, length = np.loadtxt("model/decode/score_10/data.ctm", usecols=(2, 3)).T
    found = np.column_stack([np.delete(start, 2), np.delete(start + length, 1)])  # vi@@ no
    assert np.abs(found - times).max() < SLACK


def test_rescoring_its_own_lattices_changes_nothing(kaldi):
    kx.decode("model/graph", "data", "model/decode")
    kx.rescore("model/lang", "data", "model/decode", "model/again")
    costs = (
        kaldi(
            f"lattice-to-nbest --n=5 --acoustic-scale=0.1 'ark:gunzip -c model/{name}/lat.1.gz|'"
            " ark:- | nbest-to-linear ark:- ark:/dev/null ark:/dev/null ark:/dev/null ark,t:-"
        ).split()[1::2]
        for name in ("decode", "again")
    )
    np.testing.assert_allclose(*(np.array(own, float) for own in costs), atol=0.05)
    assert word_error_rate(Path("model/again")) == 0


def test_scoring_joins_pieces_and_reads_the_text_by_the_spelling_rules():
    ids = {word: number for number, word in read_symbols(Path("model/lang/words.txt")).items()}
    words = [ids[word] for word in ("malo", "vi@@", "no", "unir", "rami", "nove")]
    arcs = [(state, state + 1, word, 0, 0, [1]) for state, word in enumerate(words)]
    write_lattice(lattice_of([*arcs, (len(arcs), FINAL, 0, 0, 0, [])]))
    assert kx.compare("model/lang", "data", ["model/old"])[0].wer == 0


def test_rescore_gives_a_lattice_the_scores_of_the_segment():
    kx.align("data", "model/lang", "model", "ali")
    alignment = read_jobs("ali", "ali.*.gz", ALIGNMENT)["one"]
    write_lattice(lattice_of([(0, 1, 1, 0, 0, alignment), (1, FINAL, 0, 0, 0, [])]))
    kx.rescore("model/lang", "data", "model/old", "model/new", kx.RescoreOptions(skip_scoring=True))

    model = load_acoustic_model(open_recogniser_dir(Path("model"), Path()))
    samples, rate = soundfile.read("data/talk.wav", dtype="int16")
    first, last = (round(rate * float(x)) for x in Path("data/segments").read_text().split()[2:])
    scores = model.scores(at_rate(samples[first:last].astype(np.float32), rate, model.rate))
    expected = scores[np.arange(len(scores)), model.transitions.ids.pdf[alignment]].sum()
    cost = read_jobs("model/new", "lat.*.gz", LATTICE)["one"].acoustic_cost.sum()
    assert -cost / LM_WEIGHT == pytest.approx(expected, rel=1e-3)


def test_the_single_job_tools_give_kaldi_scores_to_search(kaldi):
    kx.compute_feats("data", "model", "ark:rows.ark")
    kx.compute_likes("model", "ark:rows.ark", "ark:likes.ark")
    best = kaldi(
        "latgen-faster-mapped model/final.mdl model/graph/HCLG.fst ark:likes.ark ark:/dev/null"
        " ark,t:- | int2sym.pl -f 2- model/graph/words.txt"
    )
    assert best.decode().replace("@@ ", "").split()[1:] == SAID


def test_mkgraph_builds_a_graph_from_the_lang_after_adapt_lm(scripts):
    Path("words").write_text("mure\nmalo = mare\n")
    kx.adapt_lm("model", "new", kx.AdaptLmOptions(words="words"))
    said = ["mure", SPELLED, "unir"]
    write_talk(Path("data/talk.wav"), said)
    Path("data/segments").write_text("one talk 0 -1\n")
    Path("data/text").write_text(f"one {' '.join(said)}\n")
    unigrams = [f"-0.8 {word}" for word in ("<s>", "</s>", "mure", "vi@@", "no", "unir", "mare")]
    arpa = ["\\data\\", "ngram 1=7", "\\1-grams:", *unigrams, "\\end\\", ""]
    Path("lm.arpa").write_text("\n".join(arpa))
    scripts("utils/validate_lang.pl new/lang")
    scripts("gzip lm.arpa; utils/format_lm.sh new/lang lm.arpa.gz /dev/null other_lang")
    for lang in "new/lang", "other_lang":
        graph = f"new/graph_{Path(lang).name}"
        scripts(f"utils/mkgraph.sh --self-loop-scale 1.0 {lang} new {graph}")
        (result,) = kx.evaluate("data", ["new"], kx.EvaluateOptions(graph_dir=graph))
        assert result.wer == 0
