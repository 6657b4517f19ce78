"""A new model's folder and its export hold no speech, no transcripts and no paths."""

import os
import shutil
from pathlib import Path

import pytest
import voices
from adapting import QUICK, summary_of
from chain_models import contents

pytestmark = pytest.mark.usefixtures("chain_recipe")


@pytest.fixture
def speech():
    folder = voices.write_folder(Path("speech"), 4, seed=20, formant_scale=1.1)
    Path("speech/000.txt").write_text("confidential")
    return folder


def test_nothing_private_is_in_the_folder_or_travels_on(speech, run):
    own = contents("vosk").keys()
    Path("vosk/adaptation").mkdir()
    for name in "errors.html", "words.txt", "graph/a.txt", "notice.wav", "adaptation/labels.tsv":
        Path("vosk", name).write_text("confidential")
    Path("vosk/README").write_text(f"From {speech.absolute()}, see https://example.org/a/b\n")
    with open("vosk/conf/mfcc.conf", "a") as config:
        config.write(f"\n# as in {Path.cwd()}/conf/mfcc.conf\n")
    Path("text").write_text(f"{voices.WORDS[0]} щи", "utf-8")

    assert "not copied: errors.html" in run(QUICK, "--export=out", "vosk", speech, "new").err
    run("adapt-lm --text text vosk lm")
    for folder in "new", "out", "lm":
        files = contents(folder)
        assert {name for name in files if "adaptation" not in name} >= own
        assert b"https://example.org/a/b" in files["README"]
        for private in "confidential", "000.wav", "щи", os.getcwd():
            assert [name for name, data in files.items() if private.encode() in data] == []
    assert "confidential" in Path("new.report/left_out.tsv").read_text()
    assert "щи" in Path("lm.report/left_out_words.tsv").read_text("utf-8")
    assert "not copied: errors.html" in Path("new.report/log/adapt_nnet.log").read_text("utf-8")
    assert Path("lm.report/log/adapt_lm.log").read_text("utf-8").endswith("wrote lm\n")
    assert summary_of("new")["speech"] == [str(speech.absolute())]


def test_a_second_run_keeps_the_first_report(speech, run):
    run(QUICK, "vosk", speech, "new")
    Path("new.report/labels.tsv").write_text("corrected")
    shutil.rmtree("new")
    assert "is now new.report.1" in run(QUICK, "vosk", speech, "new").err
    assert Path("new.report.1/labels.tsv").read_text() == "corrected"


def test_the_export_of_a_kaldi_directory_lacks_the_paths_that_kaldi_needs(speech, run):
    line = "--mfcc-config=/home/anna smith/exp/conf/mfcc.conf\n"
    Path("exp/chain/tdnnf/conf").mkdir()
    Path("exp/chain/tdnnf/conf/online.conf").write_text(line)
    shutil.copy("conf/mfcc_hires.conf", "exp/chain/tdnnf/conf/mfcc.conf")
    run(QUICK, "--export=out", "exp/chain/tdnnf", speech, "new")
    assert Path("new/conf/online.conf").read_text() == line
    assert Path("out/conf/online.conf").read_text() == "--mfcc-config=conf/mfcc.conf\n"
