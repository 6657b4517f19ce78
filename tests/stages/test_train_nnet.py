"""`train-nnet`: the tiny donor learns its made-up speech anew, in another alphabet."""

import json
import os
import re
import shutil
from contextlib import chdir
from itertools import chain, product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
import vosk
from adapting import rows_of
from chain_models import NEW_VOICE, edit, unpack_recipe
from voices import ALPHABET, respelled

import kaldi_ext as kx
from kaldi_ext.formats.nnet3_model import read_nnet_file
from kaldi_ext.methods.adaptation.training import LfmmiTrainer
from kaldi_ext.scoring.wer import WordErrors, sentence_errors
from kaldi_ext.steps.train_nnet.flat_start import FlatStart

NEW_WORD = "mila"  # in no transcript


def write_speech(folder, count, seed):
    voices.write_folder(folder, count, seed, NEW_VOICE)
    for path in folder.glob("*.txt"):
        path.write_text(path.read_text().lower().translate(ALPHABET).capitalize(), "utf-8")


def write_long_recording(path, count, seed):
    texts, sounds = zip(*voices.sentences(count, seed, NEW_VOICE), strict=True)
    soundfile.write(path, np.concatenate(sounds), voices.RATE)
    path.with_suffix(".txt").write_text(" ".join(respelled(chain(*texts))), "utf-8")


@pytest.fixture(scope="session")
def language(built_once):
    def build(root):
        with chdir(unpack_recipe(root)):
            write_speech(Path("speech"), 34, seed=1)
            write_long_recording(Path("speech/story.wav"), 14, seed=2)
            Path("speech/007.txt").write_text(" ".join(respelled(voices.WORDS[:5])), "utf-8")
            Path("words.txt").write_text(f"{NEW_WORD.translate(ALPHABET)}\nqux\n", "utf-8")
            result = kx.train_nnet("vosk", "speech", "new", kx.TrainNnetOptions(words="words.txt"))
            Path("wer").write_text(str(result.wer))

    return built_once("language", build)


@pytest.fixture(autouse=True)
def in_copy(language, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(language, tmp_path / "copy"))


def stock_vosk(folder, samples):
    recogniser = vosk.KaldiRecognizer(vosk.Model(folder), voices.RATE)
    recogniser.SetWords(True)
    recogniser.AcceptWaveform((samples * 32767).astype(np.int16).tobytes())
    return json.loads(recogniser.FinalResult())["result"]


def stock_error_rate(folder):
    errors = WordErrors()
    for words, samples in voices.sentences(8, 50, NEW_VOICE):
        heard = [item["word"] for item in stock_vosk(folder, samples)]
        errors += sentence_errors(respelled(words), heard)
    return errors.rate


def test_stock_vosk_recognises_new_speech_with_its_times():
    assert stock_error_rate("new") < 20  # a guess among the 16 words has over 90
    samples = voices.speak(["lune", NEW_WORD], np.random.default_rng(0), NEW_VOICE, pause_share=0)
    first, second = stock_vosk("new", samples)
    assert [first["word"], second["word"]] == respelled(["lune", NEW_WORD])
    assert first["start"] == pytest.approx(0.25, abs=0.15)
    assert second["end"] == pytest.approx(len(samples) / voices.RATE - 0.25, abs=0.15)


def test_the_folder_tells_its_donor_its_verdict_and_what_was_left_out():
    record = json.loads(Path("new/adaptation/summary.json").read_text())
    assert record["wer"] == float(Path("wer").read_text()) < 20
    assert (
        f"--acoustic-scale={record['acoustic_scale']:g}\n"
        in Path("new/conf/model.conf").read_text()
    )
    assert "Its donor is vosk" in Path("new/README").read_text()
    summary = Path("new.report/summary.txt").read_text("utf-8")
    assert not record["has_pieces"]  # the text has no new words to spell
    assert "left out 1 for speech that does not match its text: 007.wav" in summary
    assert "story.wav" not in summary
    assert "qux" not in Path("new/graph/words.txt").read_text("utf-8").split()


def test_the_other_commands_take_it(run):
    write_speech(Path("more"), 4, seed=60)
    Path("names.txt").write_text("rilo".translate(ALPHABET), "utf-8")
    run("adapt-lm --words names.txt new named")
    samples = voices.speak(["vela", "rilo"], np.random.default_rng(1), NEW_VOICE)
    assert [item["word"] for item in stock_vosk("named", samples)] == respelled(["vela", "rilo"])
    run("adapt-nnet --epochs 1 --layers output --verdict false new more adapted")
    assert kx.evaluate("more", ["adapted"])[0].wer < 20
    run("recover-tree new exp/new")
    assert kx.read_tree("exp/new/tree").num_pdfs == kx.read_transitions("new/am/final.mdl").num_pdfs
    assert kx.evaluate("more", ["exp/new"])[0].wer < 20


def test_stock_kaldi_makes_a_graph_for_it_and_decodes(kaldi, run):
    printed = run("recover-tree new exp/new").out
    for name in "steps", "utils":
        Path(name).symlink_to(Path(os.environ["KALDI_ROOT"], "egs/wsj/s5", name))
    write_speech(Path("more"), 4, seed=60)
    run("prepare more data/more")
    make_lang = re.search("utils/prepare_lang.sh .* exp/new/dict", printed)[0]
    words = respelled(voices.WORDS)
    Path("G.txt").write_text("".join(f"0 0 {word} {word} 3\n" for word in words) + "0\n", "utf-8")
    kaldi(f"""
        touch path.sh
        {make_lang} {words[0]} data/tmp lang
        fstcompile --isymbols=lang/words.txt --osymbols=lang/words.txt G.txt |
          fstarcsort >lang/G.fst
        utils/mkgraph.sh --self-loop-scale 1.0 lang exp/new exp/new/graph2
        steps/make_mfcc.sh --nj 1 --mfcc-config exp/new/conf/mfcc.conf data/more
        steps/compute_cmvn_stats.sh data/more
        steps/online/nnet2/extract_ivectors_online.sh --nj 1 data/more exp/new/ivector_extractor iv
        steps/nnet3/decode.sh --nj 1 --acwt 1.0 --post-decode-acwt 10.0 --skip-scoring true \\
          --skip-diagnostics true --online-ivector-dir iv exp/new/graph2 data/more exp/new/dev""")
    text = Path("data/more/text")
    rows = (line.split(" ", 1) for line in text.read_text("utf-8").splitlines())
    text.write_text(
        "".join(f"{name} {typed.lower().strip('.')}\n" for name, typed in rows), "utf-8"
    )
    assert kx.compare("exp/new/graph2", "data/more", ["exp/new/dev"])[0].wer < 20


def distinct_rows(folder):
    fields = read_nnet_file(Path(folder, "am/final.mdl")).nnet.components["output.affine"].fields
    return len(np.unique(fields["LinearParams"].round(5), axis=0))


def test_pieces_spell_words_of_no_text_and_hard_ties_hold(run):
    for path in Path("speech").glob("story.*"):
        path.unlink()
    made_up = list(map("".join, product("lmnrv", "aeiou", "lmnrv", "aeiou")))
    made_up = np.random.default_rng(0).permutation(sorted({*made_up} - {*voices.WORDS})).tolist()
    new_words, in_text = made_up[:40], made_up[40:130]
    # From 16 words alone, the network knows each sound in few contexts, and mishears it in others.
    random = np.random.default_rng(1)
    for number, words in enumerate(np.reshape(made_up[200:440], (-1, 4)).tolist()):
        soundfile.write(
            f"speech/v{number}.wav", voices.speak(words, random, NEW_VOICE), voices.RATE
        )
        Path(f"speech/v{number}.txt").write_text(" ".join(respelled(words)), "utf-8")
    Path("text.txt").write_text("\n".join(respelled(in_text)), "utf-8")
    options = "--text text.txt --tying hard --verdict false"  # a third of the words are new ones
    run(f"train-nnet {options} vosk speech pieces")
    assert distinct_rows("pieces") == 2 * (len(voices.FORMANTS) + 1) < distinct_rows("new") / 2
    Path("new_words").mkdir()
    for word in new_words:
        samples = voices.speak([word], random, NEW_VOICE)
        soundfile.write(f"new_words/{word}.wav", samples, voices.RATE)
    run("transcribe pieces new_words out")
    heard = [Path(f"out/{word}.txt").read_text("utf-8").strip() for word in new_words]
    assert len(set(heard) & set(respelled(new_words))) >= 20  # whole words can get none
    assert "Stock Vosk loads graph/, and gives plain" in Path("pieces/README").read_text()
    sounds = [soundfile.read(path)[0] for path in Path("new_words").iterdir()]
    plain = [item["word"] for samples in sounds for item in stock_vosk("pieces", samples)]
    assert set(plain) <= set(respelled([*in_text, *made_up[200:440], *voices.WORDS]))
    assert stock_error_rate("pieces") < 20  # known words stay whole
    write_speech(Path("more"), 4, seed=60)
    run("adapt-nnet --add-words true --epochs 1 --layers output --verdict false pieces more tuned")
    assert kx.evaluate("more", ["tuned"])[0].wer < 20

    Path("names.txt").write_text("\n".join(respelled(new_words[:5])), "utf-8")
    run("adapt-lm --static true --words names.txt pieces named")
    for graph in "graph", "graph_pieces":
        words = Path("named", graph, "words.txt").read_text("utf-8").split()
        assert set(respelled(new_words[:5])) <= set(words)
    assert "using the word pieces" in run("transcribe named new_words named_out").out
    shutil.copytree("named/graph", "pieces/graph", dirs_exist_ok=True)
    assert "graph_pieces is not used" in run("transcribe pieces new_words stale_out").err


@pytest.mark.parametrize("factor", [1, 4])
def test_stock_vosk_gets_the_subsampling_factor_that_it_assumes(run, factor):
    edit("vosk/conf/model.conf", b"subsampling-factor=3", f"subsampling-factor={factor}".encode())
    Path("speech/story.wav").unlink()
    run("train-nnet --epochs 1 --verdict false vosk speech other")
    assert "--frame-subsampling-factor=3\n" in Path("other/conf/model.conf").read_text()
    samples = voices.speak(voices.WORDS[:6], np.random.default_rng(0), NEW_VOICE)
    end = stock_vosk("other", samples)[-1]["end"]
    assert end == pytest.approx(len(samples) / voices.RATE - 0.3, abs=0.3)


def test_recordings_without_text_are_labelled_by_the_first_model(run):
    write_speech(Path("more"), 6, seed=61)
    texts = {path.stem: path.read_text("utf-8") for path in Path("more").glob("*.txt")}
    for name in texts:
        Path(f"more/{name}.txt").unlink()
    options = "--more-data more --word-pieces true --epochs 2"
    printed = run(f"train-nnet {options} vosk speech taught").out
    assert "are model-labelled" in printed
    assert "Its own labels take the word errors from" in printed
    assert "With whole words: " in printed
    assert "@@" in Path("taught/graph/words.txt").read_text("utf-8")
    assert '"@@ "' in Path("taught/README").read_text()
    assert sorted(os.listdir("taught/adaptation")) == ["summary.json", "summary.txt"]
    _, *rows = rows_of("taught.report/labels.tsv")
    errors = (
        sentence_errors(texts[Path(row[0]).stem].lower().strip(".\n").split(), row[4].split())
        for row in rows
    )
    assert len(rows) == 6
    assert sum(errors, WordErrors()).rate < 20


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_model(monkeypatch, run):
    step = LfmmiTrainer.step

    def interrupted(trainer, pool):
        if trainer.steps_done == 3:
            raise KeyboardInterrupt
        step(trainer, pool)

    monkeypatch.setattr(LfmmiTrainer, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        kx.train_nnet("vosk", "speech", "again", kx.TrainNnetOptions(words="words.txt"))
    monkeypatch.setattr(LfmmiTrainer, "step", step)
    assert "flat start (done before)" in run("train-nnet --words words.txt vosk speech again").out
    for name in "am/final.mdl", "graph/HCLr.fst", "graph/Gr.fst":
        assert Path("again", name).read_bytes() == Path("new", name).read_bytes()


def test_unusable_speech_is_refused_before_training(fails):
    write_speech(Path("few"), 3, seed=3)
    assert "and a minute is the least" in fails("train-nnet vosk few out")
    for path in Path("few").glob("*.txt"):
        path.write_text("12 + 7 ...")
    assert "its transcripts have no letters" in fails("train-nnet vosk few out")
    for path in Path("few").glob("*.txt"):
        path.unlink()
    assert "each with a .txt" in fails("train-nnet vosk few out")
    Path("long").mkdir()
    write_long_recording(Path("long/story.wav"), 30, seed=4)
    assert "mark the times of some sentences" in fails("train-nnet vosk long out")
    assert "not --lexicon" in fails("train-nnet --word-pieces true --lexicon x vosk speech out")
    assert not Path("out").exists()


def write_table(path, folder, order=lambda texts: texts):
    recordings = sorted(Path(folder).glob("0*.wav"))
    texts = order([x.with_suffix(".txt").read_text("utf-8").strip() for x in recordings])
    rows = (f"{recording},{text}" for recording, text in zip(recordings, texts, strict=True))
    Path(path).write_text("\n".join(["path,text", *rows]), "utf-8")


def test_text_of_other_speech_is_refused_before_training(fails):
    write_table("slipped.csv", "speech", lambda texts: texts[-7:] + texts[:-7])
    assert "has slipped down by 7 rows" in fails("train-nnet --export x.zip vosk slipped.csv out")
    write_table("reversed.csv", "speech", lambda texts: texts[::-1])
    error = fails("train-nnet --verdict false --export x.zip vosk reversed.csv out")
    assert "reversed.csv: the transcripts do not belong to the speech" in error
    write_speech(Path("dev"), 12, seed=60)
    write_table("dev.csv", "dev", lambda texts: texts[::-1])
    assert "--dev-data: the transcripts do not" in fails(
        "train-nnet --dev-data dev.csv vosk speech out"
    )
    assert not [*Path().glob("*out*"), *Path().glob("x.zip")]


def test_a_changed_recording_of_the_dev_table_ends_resuming(monkeypatch, caplog):
    def interrupt(*_):
        raise KeyboardInterrupt

    def interrupted_run(**options):
        caplog.clear()
        with pytest.raises(KeyboardInterrupt):
            kx.train_nnet(
                "vosk", "speech", "out", kx.TrainNnetOptions(dev_data="dev.csv", **options)
            )
        return caplog.text

    caplog.set_level("INFO", "kaldi_ext")
    monkeypatch.setattr(FlatStart, "train", interrupt)
    write_speech(Path("dev"), 2, seed=60)
    write_table("dev.csv", "dev")
    interrupted_run()
    assert "reading speech (done before)" in interrupted_run(nj=2)
    shutil.copy("speech/005.wav", "dev/001.wav")
    assert "001.wav has changed" in interrupted_run()
