import json
import shutil
from pathlib import Path

import pytest
import soundfile
import voices

pytestmark = pytest.mark.usefixtures("chain_recipe")


def test_a_vosk_model_is_described_in_any_form(run):
    shutil.make_archive("model", "zip", ".", "vosk")
    printed = run("info vosk").out
    assert "sampling rate: 8000\n" in printed
    assert "graph: HCLr.fst with Gr.fst\n" in printed
    assert f"vocabulary: {len(voices.WORDS)}\n" in printed
    assert run("info vosk/am/final.mdl").out in printed
    assert run("info model.zip").out == printed
    assert "graph: static" in run("info old_vosk").out

    model = Path("vosk/am/final.mdl")
    model.write_bytes(model.read_bytes().replace(b"RectifiedLinearC", b"LstmNonlinearityC"))
    assert "adapt-nnet cannot train it" in run("info vosk").out


def test_speech_is_checked_against_a_model_in_either_order(run):
    anna = voices.write_folder(Path("speech/anna"), 3, 1)
    bob = voices.write_folder(Path("speech/bob"), 2, 2)
    (anna / "000.txt").write_text("Zebra [cough] ami, zebra")
    soundfile.write(bob / "again.flac", 0.5 * soundfile.read(anna / "001.wav")[0], voices.RATE)
    (bob / "000.wav").write_text("no audio")
    printed = run("info vosk speech").out
    assert run("info speech vosk").out == printed
    seconds = sum(soundfile.info(path).duration for path in [*anna.glob("*.wav"), bob / "001.wav"])
    seconds += soundfile.info(bob / "again.flac").duration
    assert f"utterances: 5\nminutes: {seconds / 60:.1f}\nspeakers: 2\n" in printed
    assert "without a transcript: 1\n  bob/again.flac\n" in printed
    assert "duplicates: 1\n  anna/001.wav = bob/again.flac\n" in printed
    assert "unreadable: 1\n  bob/000.wav: " in printed
    assert printed.endswith("unknown words: 1\n  zebra 2\n")
    assert run("info speech").out in printed
    assert run("info exp/chain/tdnnf speech").out.endswith("  zebra 2\n")
    assert "utterances: 1\n" in run("info speech/anna/000.wav").out


def test_wrong_arguments_are_named(run, fails):
    voices.write_folder(Path("speech"), 1, 1)
    assert "both models" in fails("info vosk old_vosk")
    assert "nothing is missing" in fails("info vosk nothing")
    assert "name its lang with --lang" in fails("info vosk/am/final.mdl speech")
    assert "unknown words: 0" in run("info --lang data/lang vosk/am/final.mdl speech").out
    assert "--tier has no effect" in run("info --tier words vosk").err


def test_no_command_of_a_data_directory_is_run(run):
    voices.write_folder(Path("speech"), 1, 1)
    Path("corpus").mkdir()
    Path("corpus/wav.scp").write_text("a touch ran; cat speech/000.wav | \nb speech/000.wav\n")
    Path("corpus/feats.scp").write_text("a touch ran |\n")
    Path("corpus/text").write_text("a ami zebra\nb ami\n")
    printed = run("info vosk corpus").out
    assert not Path("ran").exists()
    assert "passed over, with their audio: 1\n  touch ran; cat" in printed
    assert "utterances: 2\nminutes: at least" in printed
    assert printed.endswith("zebra 1\n")


def test_no_command_or_url_of_a_manifest_is_followed(run):
    pytest.importorskip("lhotse")
    voices.write_folder(Path("speech"), 1, 1)

    def recording(name, kind, source, **more):
        sources = [{"type": kind, "channels": [0], "source": source}]
        sizes = {"sampling_rate": voices.RATE, "num_samples": voices.RATE // 10, "duration": 0.1}
        return {"id": name, "sources": sources, **sizes, **more}

    echo = {"name": "ReverbWithImpulseResponse", "kwargs": {}}
    echo["kwargs"]["rir"] = recording("room", "command", "touch ran_for_echo")
    recordings = [
        recording("command", "command", "touch ran"),
        recording("url", "url", "pipe:touch ran_as_url"),
        recording("name", "file", "x; touch ran_as_name; .sph"),
        recording("echo", "file", "speech/000.wav", transforms=[echo]),
    ]
    Path("recordings.jsonl").write_text("\n".join(map(json.dumps, recordings)))
    assert "passed over, with their audio: 4\n" in run("info recordings.jsonl").out
    assert not list(Path().glob("ran*"))
