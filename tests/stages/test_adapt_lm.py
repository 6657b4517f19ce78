"""The whole command, with stock Vosk decoding what it wrote."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
import vosk
from chain_models import contents, opened, unpack_decodes
from vector_fst import write_vector_fst

import kaldi_ext as kx
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.formats.nnet3_model import read_nnet_file, write_nnet_file
from kaldi_ext.graphs.hcl import PhoneHmms
from kaldi_ext.lm.grammar import grammar_of
from kaldi_ext.steps.adapt_lm.source import read_graph_source

pytestmark = pytest.mark.usefixtures("chain_recipe")
SENTENCES = [["ami", "lomi", "vela"], ["lomi"], ["venu", "lomi", "nove"], ["rive", "oli"]]


def typed(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def results(folder, sentences, *grammar, with_times=False):
    vosk.SetLogLevel(-1)
    recogniser = vosk.KaldiRecognizer(vosk.Model(str(folder)), voices.RATE, *grammar)
    recogniser.SetWords(with_times)
    for words in sentences:
        samples = voices.speak(words, np.random.default_rng(5))
        recogniser.AcceptWaveform((samples * 32767).astype("<i2").tobytes())
        yield json.loads(recogniser.FinalResult())


def heard(folder, sentences=SENTENCES, *grammar):
    return [result["text"].split() for result in results(folder, sentences, *grammar)]


def source_of(folder):
    return read_graph_source(opened(folder))


def unigram(folder, word):
    ngrams = source_of(folder).ngrams
    return ngrams.levels[0].probs[ngrams.words.index(word)]


def write_speech(folder, pairs):
    """Each pair is what is said, and its transcript."""
    Path(folder).mkdir()
    random = np.random.default_rng(0)
    for number, (spoken, text) in enumerate(pairs):
        soundfile.write(f"{folder}/{number}.wav", voices.speak(spoken.split(), random), voices.RATE)
        typed(f"{folder}/{number}.txt", text)


def test_new_words_are_heard_alone_in_sentences_and_in_grammars(run):
    positions = ["nonword", "begin", "end", "internal", "singleton"]
    positions = positions * 2 + positions[1:] * len(voices.FORMANTS)
    Path("vosk/graph/phones").mkdir()
    lines = (f"{phone} {position}\n" for phone, position in enumerate(positions, 1))
    typed("vosk/graph/phones/word_boundary.int", "".join(lines))
    stale_names = (f"#{phone} {phone}\n" for phone in range(len(positions) + 1))
    typed("vosk/graph/phones.txt", "".join(stale_names))  # as in Vosk's Korean model
    before = contents("vosk")
    run("adapt-lm vosk new --words", typed("words", "Lomi\nvenu\n"))
    assert contents("vosk") == before
    for phones in source_of("new").lexicon["lomi"]:
        inside = ["internal"] * (len(phones) - 2)
        assert [positions[phone - 1] for phone in phones] == ["begin", *inside, "end"]
    assert "lomi" not in heard("vosk")[0]
    assert heard("new") == SENTENCES
    assert heard("new", [["lomi"], ["venu"]], '["lomi"]')[0] == ["lomi"]
    assert "venu" not in heard("new", [["venu"]], '["lomi"]')[0]
    (timed,) = results("new", [["lomi"]], with_times=True)
    assert timed["result"][0]["start"] == pytest.approx(0.25, abs=0.1)
    assert timed["result"][0]["end"] == pytest.approx(0.72, abs=0.15)


@pytest.mark.slow
def test_a_static_graph_hears_the_same_and_can_be_taught_again(run):
    run("adapt-lm --static true vosk first --words", typed("words", "lomi"))
    run("adapt-lm first second --words", typed("words", "venu"))
    assert opened("second").graph.is_static
    assert heard("second") == SENTENCES
    os.remove("second/graph/HCLG.fst")
    assert heard("second") == SENTENCES


def test_a_sound_alike_says_how_a_word_is_spoken():
    options = kx.AdaptLmOptions(words=typed("words", "xyz = ami elo\nщи\n"))
    result = kx.adapt_lm("vosk", "new", options)
    assert result.pronunciations == {"xyz": ["ami elo"]}
    assert result.left_out == {"щи": "letters that the model has never seen"}
    assert source_of("new").positions.sounds(source_of("new").lexicon["xyz"][0]) == tuple(
        sound for word in ("ami", "elo") for sound in sounds_of("new", word)
    )
    assert (
        "xyz = ami elo  # from sound-alike" in Path("new/adaptation/pronunciations.txt").read_text()
    )
    assert "щи" in Path("new/adaptation/left_out_words.tsv").read_text(encoding="utf-8")


def sounds_of(folder, word):
    source = source_of(folder)
    return source.positions.sounds(source.lexicon[word][0])


@pytest.mark.slow
def test_speech_corrects_a_spelling_that_misleads(run):
    write_speech("speech", [(f"{word} velami", f"{word} velumi") for word in voices.WORDS[:5]])
    run("adapt-lm vosk plain --words", typed("words", "velumi"))
    run("adapt-lm --words words --speech speech vosk new")
    expected = (*sounds_of("vosk", "vela"), *sounds_of("vosk", "ami")[1:])
    for folder, has_it in ("plain", False), ("new", True):
        source = source_of(folder)
        assert (expected in map(source.positions.sounds, source.lexicon["velumi"])) == has_it


def test_declared_copies_of_the_speech_change_nothing(run):
    data = voices.write_data_dir(Path("data/said"), [1.0], 3)
    (data / "text").write_text((data / "text").read_text().replace("\n", " lomi\n"))
    copies = Path(shutil.copytree(data, "data/copies"))
    for name in "wav.scp", "text", "utt2spk":
        lines = (data / name).read_text().splitlines(keepends=True)
        typed(copies / name, "".join(prefix + x for prefix in ("", "a-", "b-") for x in lines))
    keys = [line.split()[0] for line in lines]
    originals = "".join(f"{prefix}{key} {key}\n" for prefix in ("", "a-", "b-") for key in keys)

    def graph(speech, name):
        run(f"adapt-lm --speech {speech} vosk {name} --words", typed("words", "lomi"))
        return contents(f"{name}/graph")

    alone = graph(data, "alone")
    assert graph(copies, "undeclared") != alone
    typed(copies / "utt2uniq", originals)
    assert graph(copies, "declared") == alone


def test_text_brings_its_words_and_its_ngrams(run):
    text = typed("text", "Ami lomi vela. Venu, lomi nove!\n" * 3)
    run("adapt-lm --static true vosk same")  # Kaldi's unigrams do not sum to one, and these do
    run("adapt-lm --text-weight 0.25 --export true vosk new --text", text)
    assert heard("new") == SENTENCES
    assert unigram("new", "emir") == pytest.approx(0.75 * unigram("same", "emir"), rel=0.01)
    assert (
        "\tami lomi vela\n"
        in gzip.decompress(Path("new/adaptation/lm.arpa.gz").read_bytes()).decode()
    )
    lexicon = Path("new/adaptation/lexicon.txt").read_text().splitlines()
    assert {line.split()[0] for line in lexicon} == {*voices.WORDS, "lomi", "venu"}


def test_words_are_removed_or_only_the_text_is_kept(run):
    said = run("adapt-lm vosk fewer --remove", typed("remove", "Rive\nnone\n")).err
    assert "none" in said
    assert set(source_of("fewer").lexicon) == set(voices.WORDS) - {"rive"}
    assert heard("fewer", [["oli", "vela"]]) == [["oli", "vela"]]
    text = typed("text", "\n".join(map(" ".join, SENTENCES)))
    for model in "vosk", "old_vosk":
        run(f"adapt-lm --only-text true {model} {model}_small --text", text)
        assert set(source_of(f"{model}_small").lexicon) == {w for words in SENTENCES for w in words}
        assert heard(f"{model}_small") == SENTENCES


def test_boost_scales_the_names(run):
    run("adapt-lm vosk plain --words", typed("words", "lomi"))
    run("adapt-lm --boost 0.1 --words words vosk boosted")
    assert unigram("boosted", "lomi") == pytest.approx(0.1 * unigram("plain", "lomi"), rel=0.01)


def test_with_nothing_to_add_the_copy_is_exact(run):
    assert "nothing to add" in run("adapt-lm vosk new").err
    assert contents("new") == contents("vosk")


def give_triphones_a_network():
    """Kaldi's triphones have only a GMM. Each pdf gets the output of a like biphone."""
    unpack_decodes(with_speech=False)
    folder = Path("exp/chain/triphones")
    transitions = kx.read_transitions(folder / "final.mdl")
    triphones = PhoneHmms(kx.read_tree(folder / "tree"), transitions)
    file = read_nnet_file(Path("exp/chain/tdnnf/final.mdl"))
    biphones = PhoneHmms(kx.read_tree("exp/chain/tdnnf/tree"), file.transitions)
    rows = np.zeros(transitions.num_pdfs, int)
    for pdfs in "forward_pdfs", "loop_pdfs":
        wide, narrow = (
            getattr(hmms.states, pdfs)[hmms.table[1:]] for hmms in (triphones, biphones)
        )
        rows[wide] = np.broadcast_to(narrow, wide.shape)
    fields = file.nnet.components["output.affine"].fields
    values = {
        ("output.affine", name): fields[name][rows] for name in ("LinearParams", "BiasParams")
    }
    write_nnet_file(
        folder / "final.mdl", file.with_transitions(transitions).with_parameters(values)
    )
    typed(folder / "frame_subsampling_factor", "3")
    shutil.copy("exp/chain/tdnnf/cmvn_opts", folder)
    shutil.copy("data/lang/words.txt", folder / "graph")


@pytest.mark.parametrize("name", ["tdnnf", "triphones"])
def test_a_kaldi_directory_with_its_lang(run, fails, name):
    model = Path("exp/chain", name)
    if name == "triphones":
        give_triphones_a_network()
    command = f"adapt-lm --lang data/lang {model} new --words {typed('words', 'lomi, venu')}"
    assert "data/lang has no G.fst" in fails(command)
    write_vector_fst(Path("data/lang/G.fst"), grammar_of(source_of("vosk").ngrams).fst)
    run(f"{command} --export true")
    assert "lomi l o m i\n" in Path("new/adaptation/lexicon.txt").read_text()
    for file in "final.mdl", "graph/HCLG.fst", "graph/words.txt":
        shutil.copy(Path("new", file), "old_vosk")
    assert read_fst(Path("new/graph/HCLG.fst")).outputs.max() == len(voices.WORDS) + 3
    assert heard("old_vosk") == SENTENCES


def test_folders_that_cannot_be_edited_say_so(run, fails):
    words = typed("words", "lomi")
    assert "only a static HCLG.fst" in fails("adapt-lm old_vosk new --words", words)
    Path("vosk/rescore").mkdir()
    for name in "G.carpa", "G.fst":
        shutil.copy("vosk/graph/Gr.fst", f"vosk/rescore/{name}")
    assert "--drop-rescoring true" in fails("adapt-lm vosk new --words", words)
    assert not Path("new").exists()
    run("adapt-lm --drop-rescoring true vosk new --words", words)
    assert not Path("new/rescore").exists()


@pytest.mark.parametrize(
    ("flags", "text", "expected"),
    [
        ("--words", " \n", "file has no words"),
        ("--text", "", "file has no words"),
        ("--words", "щи", "letters that the model has never seen: щи"),
        ("--text", "щи да каша", "file has no word that the model can learn"),
        ("--remove", "\n".join(voices.WORDS), "leaves the model no word"),
        ("--only-text true --remove", "ami", "needs --text or --words"),
    ],
)
def test_a_useless_file_gets_one_line_and_no_output(flags, text, expected):
    names = flags.replace("--only-text true ", "").removeprefix("--")
    options = {names: typed("file", text), "only_text": "only" in flags}
    with pytest.raises(kx.KaldiExtError, match=expected):
        kx.adapt_lm("vosk", "new", kx.AdaptLmOptions(**options))
    assert not [*Path().glob("*new*")]


@pytest.mark.parametrize("name", ["HCLr.fst", "Gr.fst"])
def test_a_damaged_graph_is_named_or_harmless(name):
    path = Path("vosk/graph", name)
    whole = path.read_bytes()
    messages = []
    for at in range(200, min(len(whole), 7000), len(whole) // 12 + 1):
        path.write_bytes(whole[:at] + b"\xff" * 24 + whole[at + 24 :])
        try:
            kx.adapt_lm("vosk", f"new{at}", kx.AdaptLmOptions(words=typed("words", "lomi")))
        except kx.KaldiExtError as error:
            messages.append(str(error))
    assert len(messages) > 5
    assert all(name in message for message in messages)


def test_add_words_keeps_held_out_transcripts_out_of_the_model(run):
    """Every transcript has a word of its own, so the lexicon tells which ones were used."""
    own = [a + b for a in ("lo", "ve", "ma", "ri") for b in ("mu", "ni", "ru", "na", "le")]
    texts = [f"ami {word} vela lomi" for word in own]
    write_speech("speech", zip(texts, texts, strict=True))
    said = run("adapt-nnet --add-words true --layers output --epochs 1 vosk speech new").err
    assert "--add-words true teaches" not in said
    summary = json.loads(Path("new/adaptation/summary.json").read_text())
    assert summary["is_adapted"]
    assert summary["wer_before"] >= 50 > summary["wer_after"]
    assert summary["training"]["utterances"] + summary["held_out"]["utterances"] == len(own)
    assert (
        len(set(own) & set(source_of("new").lexicon))
        == summary["training"]["utterances"]
        < len(own)
    )
    assert "lomi = " in Path("new/adaptation/pronunciations.txt").read_text()
    assert contents("new")["am/final.mdl"] != contents("vosk")["am/final.mdl"]


@pytest.mark.slow
def test_it_needs_no_pytorch():
    write_speech("speech", [("lomi", "lomi")])
    program = (
        "import sys, kaldi_ext as kx; sys.modules.update(torch=None, lhotse=None, soundfile=None);"
        "kx.adapt_lm('vosk', 'new', kx.AdaptLmOptions(speech='speech', static=True))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    assert "lomi" in source_of("new").lexicon
