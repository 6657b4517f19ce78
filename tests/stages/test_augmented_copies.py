"""Every fold and held-out set of the Kaldi stages keeps the copies in utt2uniq together."""

from pathlib import Path

import numpy as np
import pytest
from factories import read_archive, read_jobs, record, write_archive

import kaldi_ext as kx
from kaldi_ext.acoustic.inputs.corpus import Corpus, Folds
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.files import shared_utterances
from kaldi_ext.directories.kaldi.references import References
from kaldi_ext.formats.text import read_map, write_lines
from kaldi_ext.steps.improve.cross_validate import dev_folds
from kaldi_ext.steps.train_tied_posterior.layer import AlignedLayers, _deal
from kaldi_ext.tools.inputs import find_utt2uniq
from kaldi_ext.training.gmm.sort_frames import _write_sorted

LANG = Path("data/lang")


def with_copies(source: str, target: str, prefixes=("", "sp1.0-")) -> Path:
    """Exact copies, with speakers of their own."""
    data = Path(target)
    data.mkdir()
    for name in "feats.scp", "text", "utt2spk", "cmvn.scp":
        lines = Path(source, name).read_text().splitlines()
        copies = [prefix + line for prefix in prefixes for line in lines]
        if name == "utt2spk":
            copies = [p + line.replace(" ", f" {p}") for p in prefixes for line in lines]
        write_lines(data / name, copies)
    keys = read_map(f"{source}/utt2spk")
    write_lines(data / "utt2uniq", (f"{p}{key} {key}" for p in prefixes for key in keys))
    return data


@pytest.fixture
def doubled(recipe):
    """data/few twice over. exp/doubled_ali has the originals in one job, and the copies in one."""
    keys = read_map("data/few/utt2spk")
    alignments = read_jobs("exp/tri1_ali", "ali.*.gz", kx.ALIGNMENT)
    Path("exp/tri1_ali").rename("exp/doubled_ali")
    for job, prefix in enumerate(("", "sp1.0-"), 1):
        table = {prefix + key: alignments[key] for key in keys}
        write_archive(f"exp/doubled_ali/ali.{job}.gz", kx.ALIGNMENT, table)
    return Corpus(with_copies("data/few", "data/doubled"), LANG, Path("exp/doubled_ali"))


def assert_together(fold_of):
    copies = [key for key in fold_of if key.startswith("sp1.0-")]
    assert copies
    assert len(set(fold_of.values())) > 1
    assert all(fold_of[key] == fold_of[key.removeprefix("sp1.0-")] for key in copies)


@pytest.mark.parametrize("by", ["utterance", "speaker"])
def test_training_folds(doubled, by):
    assert_together(doubled.folds(3, by))


@pytest.mark.parametrize("num_speakers", [1, 5])
def test_the_folds_of_dev_and_of_the_layer_probe(doubled, num_speakers):
    keys = list(read_map("data/few/utt2spk"))
    lines = [f"{p}{k} {p}{n % num_speakers}" for p in ("", "sp1.0-") for n, k in enumerate(keys)]
    write_lines(doubled.data / "utt2spk", lines)
    assert_together(dev_folds(References(LANG, doubled.data), doubled.data).of_key)
    sample = [
        AlignedLayers(key, None, None) for key in sorted(doubled.speakers, key=lambda k: k[::-1])
    ]
    assert_together({u.key: n for n, fold in enumerate(_deal(doubled, sample)) for u in fold})


def test_nrds_sorts_a_copy_into_its_originals_fold(doubled):
    for job in 1, 2:
        utterances = doubled.utterances(job, Tally())
        folds = Folds(5, "utterance")
        _write_sorted(Path(f"{job}.frames"), doubled, doubled.source.system, folds, utterances)
    assert Path("1.frames").read_bytes() == Path("2.frames").read_bytes()


def test_enrolment_holds_out_the_same_speech(doubled, run):
    """Whatever the job and the order in which the copies come."""
    keys = list(read_map("data/few/utt2spk"))
    write_lines(
        "data/doubled/utt2spk", [*(f"{k} a" for k in keys), *(f"sp1.0-{k} b" for k in keys)]
    )
    cmvn = next(iter(read_map("data/few/cmvn.scp").values()))
    write_lines("data/doubled/cmvn.scp", [f"a {cmvn}", f"b {cmvn}"])
    copies = read_archive("exp/doubled_ali/ali.2.gz", kx.ALIGNMENT)
    scores = []
    for order in list(copies), list(copies)[::-1]:
        write_archive("exp/doubled_ali/ali.2.gz", kx.ALIGNMENT, {k: copies[k] for k in order})
        out = f"exp/adapted{len(scores)}"
        run(f"adapt --per-speaker false data/doubled data/lang exp/doubled_ali {out}")
        scores.append(record(out)["held_out_by_nu"])
    np.testing.assert_allclose(*scores, rtol=1e-5)


def test_acc_nrds_puts_a_copy_in_its_originals_fold(doubled, run):
    model = "exp/doubled_ali/final.mdl"
    write_lines("neighbours", map(str, range(kx.read_model(model)[1].num_pdfs)))
    for job in 1, 2:
        labels = f"ark:exp/doubled_ali/ali.{job}.gz"
        run(f"acc-nrds {model} neighbours data/doubled {labels} ark:{job}.cross")
    assert Path("1.cross").read_bytes() == Path("2.cross").read_bytes()


def test_utt2uniq_is_found_from_a_jobs_pipe(doubled):
    split = doubled.data / "split2/1"
    split.mkdir(parents=True)
    (split / "feats.scp").touch()
    pipe = f"ark,s,cs:apply-cmvn scp:cmvn.scp scp:{split}/feats.scp ark:- |"
    assert find_utt2uniq(pipe) == (doubled.data / "utt2uniq").absolute()
    assert find_utt2uniq("scp:data/few/feats.scp") is None


def test_copies_of_dev_count_as_trained_on(recipe):
    copies = with_copies("data/few_dev", "data/perturbed", ["sp0.9-"])
    (copies / "feats.scp").unlink()
    dev = Path("data/few_dev")
    assert shared_utterances(dev, copies) == set(read_map(dev / "utt2spk"))
    assert shared_utterances(copies, dev) == set(read_map(copies / "utt2spk"))
