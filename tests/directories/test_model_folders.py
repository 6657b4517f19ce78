"""Finding, checking and copying the folders of chain models, as users have them."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import vosk
from chain_models import contents, edit, lexicon_of, load, opened

import kaldi_ext as kx
from kaldi_ext.directories.chain import archives
from kaldi_ext.directories.chain.copying import mark_as_changed
from kaldi_ext.directories.kinds import refuse_packaged_model
from kaldi_ext.errors import OutputError
from kaldi_ext.formats.fst import read_fst, write_const_fst

pytestmark = pytest.mark.usefixtures("chain_recipe")


def refusal(path, **options):
    with pytest.raises(kx.KaldiExtError) as error:
        opened(path, **options)
    return str(error.value)


def write(path, content=b"x"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def write_zip(files):
    with zipfile.ZipFile("model.zip", "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, content in files.items():
            zipped.writestr(name, content)
    return "model.zip"


def test_what_a_vosk_folder_says_of_itself():
    present, first = opened("vosk"), opened("old_vosk")
    for folder in present, first:
        assert (folder.is_vosk, folder.sample_rate, folder.subsampling) == (True, 8000, 3)
        assert folder.silence_phones == list(range(1, 11))
        assert "ami" in folder.words().values()
    assert (present.graph.is_static, first.graph.is_static) == (False, True)
    assert present.rescorers == []


def test_a_model_is_found_however_it_was_unpacked(monkeypatch):
    root = Path("Downloads/model/model")
    shutil.copytree("vosk", root)
    write("Downloads/model/__MACOSX/model/am/final.mdl")
    write("Downloads/model/__MACOSX/model/conf/model.conf")
    parts = "am", "am/final.mdl", "graph/Gr.fst", "conf", "ivector/"
    for path in "Downloads", "Downloads/model", *(root / part for part in parts):
        assert opened(path).root == root
    for root in Path("old_vosk"), Path("exp/chain/tdnnf"):
        assert opened(root / "final.mdl").root == root
    monkeypatch.chdir("vosk/am")
    for path in ".", "final.mdl":
        assert opened(path).root.samefile("..")
        assert opened(path).archive is None


def test_what_is_no_single_model_is_called_by_its_name():
    assert "holds several models: name one, such as exp/chain/cnn" in refusal("exp/chain")
    assert "neither am/final.mdl" in refusal("conf")
    write("vosk/am/20.mdl")
    assert "expected a model's folder or its zip" in refusal("vosk/am/20.mdl")
    for path, source, message in [
        ("a/model.tar.gz", "a/model.tar.gz", "no zip: unpack it"),
        ("b/model.zip", "b", "name the zip itself, b/model.zip"),
        ("c/model\\am\\final.mdl", "c", "with backslashes"),
        ("d/encoder.onnx", "d", "ONNX"),
    ]:
        write(path)
        assert message in refusal(source)
    for name, content in contents("vosk").items():
        write(Path("flat", Path(name).name), content)
    assert "unpacked without its folders" in refusal("flat")


def test_commands_for_kaldis_directories_can_say_what_a_vosk_model_is():
    for path in "vosk", "old_vosk", "vosk/am", "vosk/graph", write_zip(contents("vosk")):
        with pytest.raises(kx.KaldiExtError, match=r"`transcribe`.*recover-tree \w*(vosk|model)"):
            refuse_packaged_model(Path(path))
    for path in "exp/chain/tdnnf", "data/lang", "nothing":
        refuse_packaged_model(Path(path))


@pytest.mark.parametrize("prefix", ["", "a/b/", "a\\"])
def test_a_zip_gives_the_files_of_its_folder(prefix):
    files = {prefix + name: content for name, content in contents("vosk").items()}
    if "\\" in prefix:
        files = {name.replace("/", "\\"): content for name, content in files.items()}
    folder = opened(write_zip(files | {"__MACOSX/am/final.mdl": "", "__MACOSX/conf/._x": ""}))
    assert contents(folder.root) == contents("vosk")
    assert folder.sources == [Path("model.zip")]


def test_a_bad_zip_is_refused_by_its_own_name():
    files = contents("vosk")
    for name in "../outside", "a\\..\\..\\outside", "C:/outside":
        assert "may lie outside" in refusal(write_zip(files | {name: "x"}))
    assert not list(Path().rglob("outside"))
    link = zipfile.ZipInfo("am/link")
    link.external_attr = 0o120777 << 16
    assert "only a link" in refusal(write_zip(files | {link: "final.mdl"}))
    assert "too much" in refusal(write_zip({"zeros": bytes(65 << 20)}))
    assert "far more than" in refusal(write_zip({str(n): "" for n in range(10_001)}))
    assert not contents("scratch")
    cut = files | {"graph/Gr.fst": files["graph/Gr.fst"][:500]}
    assert refusal(write_zip(cut)).startswith("model.zip/graph/Gr.fst: cut short")
    assert refusal(write_zip({"notes.txt": "x"})).startswith("model.zip is no model")
    write("model.zip", Path(write_zip(files)).read_bytes()[:-100])
    assert "model.zip is cut short" in refusal("model.zip")


def add_rescoring():
    write("vosk/rescore/G.fst", Path("probe/vector.fst").read_bytes())
    write("vosk/rescore/G.carpa", b"\0B<ConstArpaLm> " + bytes(50) + b"</ConstArpaLm> ")
    write("vosk/rnnlm/final.raw", b"\0B<Nnet3> " + bytes(50) + b"</Nnet3> ")
    write("vosk/rnnlm/feat_embedding.final.mat", Path("vosk/ivector/final.mat").read_bytes())
    write("vosk/rnnlm/word_feats.txt", b"0 0 1\n")
    write("vosk/rnnlm/special_symbol_opts.conf", b"--bos-symbol=1\n")


def test_each_part_is_named_if_it_is_cut_or_missing():
    add_rescoring()
    phones = kx.read_transitions("vosk/am/final.mdl").topology.phones
    write("vosk/graph/phones/word_boundary.int", b"".join(b"%d nonword\n" % p for p in phones))
    assert opened("vosk").rescorers == ["rescore", "rnnlm"]
    needed = [
        *("vosk/am/final.mdl", "vosk/conf/mfcc.conf", "vosk/conf/model.conf"),
        *(f"vosk/graph/{name}" for name in ("HCLr.fst", "Gr.fst", "words.txt", "disambig_tid.int")),
        *(
            f"vosk/ivector/{n}"
            for n in ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats")
        ),
        *("vosk/rescore/G.fst", "vosk/rnnlm/feat_embedding.final.mat"),
        *("old_vosk/final.mdl", "old_vosk/HCLG.fst", "old_vosk/mfcc.conf", "old_vosk/words.txt"),
    ]
    optional = "rescore/G.carpa", "rnnlm/final.raw", "graph/phones/word_boundary.int"
    for path in map(Path, [*needed, *(f"vosk/{name}" for name in optional)]):
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2])
        assert str(path) in refusal(path.parts[0])
        path.unlink()
        if str(path) in needed:
            assert f"{path} is missing" in refusal(path.parts[0])
        path.write_bytes(whole)


def test_parts_of_another_model_are_refused():
    edit("vosk/am/final.mdl", b"name=ivector dim=6", b"name=ivector dim=9")
    assert "final.ie gives i-vectors of 6 dimensions" in refusal("vosk")
    edit("vosk/conf/mfcc.conf", b"ceps=20", b"ceps=13")
    assert "mfcc.conf gives features of 13 dimensions" in refusal("vosk")
    shutil.copy("lookahead/HCLr.fst", "old_vosk/HCLG.fst")
    assert "HCLG.fst has transition-ids that the model lacks" in refusal("old_vosk")
    shutil.copy("old_vosk/ivector/final.mat", "old_vosk/global_cmvn.stats")
    assert "old_vosk/global_cmvn.stats is not CMVN statistics" in refusal("old_vosk")


def test_an_empty_file_and_a_pointer_of_git_lfs_are_called_so():
    write("vosk/graph/Gr.fst", b"")
    assert "Gr.fst is empty" in refusal("vosk")
    write("vosk/am/final.mdl", b"version https://git-lfs.github.com/spec/v1\n")
    assert "git lfs pull" in refusal("vosk")


def test_a_cut_graph_stops_recover_tree_before_any_work(fails):
    """The last byte of HCLr.fst is of its lookahead data, which only Vosk reads."""
    for path in "vosk/graph/Gr.fst", "vosk/graph/HCLr.fst":
        os.truncate(path, os.path.getsize(path) - 1)
        assert f"{path}: cut short" in fails("recover-tree vosk new")
    assert not list(Path().glob("*new*"))


@pytest.mark.parametrize(
    ("path", "old", "new", "message"),
    [
        ("conf/model.conf", b"--beam", b"\xef\xbb\xbf--beam", "model.conf:1: Vosk cannot read"),
        ("conf/model.conf", b"13.0\n", b"13.0 ", "one --name=value a line"),
        ("conf/model.conf", b"--beam", b"--bean", "--bean is not supported"),
        ("conf/model.conf", b"13.0", b"13,0", "--beam cannot be '13,0'"),
        ("ivector/splice.conf", b"--left", b"left", "splice.conf:1"),
        ("ivector/online_cmvn.conf", b"", b"--cmn-min-energy=40", None),
        ("conf/model.conf", b"\n", b" # a remark\r\n", None),
        (
            "conf/model.conf",
            b"--beam",
            b"--max_active=99\n--endpoint.rule5.min_utterance_length",
            None,
        ),
    ],
)
def test_options_are_refused_just_where_stock_vosk_refuses_them(path, old, new, message):
    edit(f"vosk/{path}", old, new)
    vosk.SetLogLevel(-1)
    if message is None:
        assert opened("vosk").subsampling == 3
        vosk.Model("vosk")
        return
    assert message in refusal("vosk")
    with pytest.raises(Exception, match="Failed to create"):
        vosk.Model("vosk")


def test_a_network_that_we_cannot_run_is_opened_all_the_same():
    edit("vosk/am/final.mdl", b"RectifiedLinearC", b"LstmNonlinearityC")
    assert opened("vosk").sample_rate == 8000
    with pytest.raises(kx.KaldiExtError, match="LstmNonlinearity"):
        load("vosk")


def test_a_kaldi_directory_may_have_a_lookahead_graph(run):
    run("recover-tree vosk exp/new")
    model = load("exp/new")
    assert not model.directory.graph.is_static
    assert lexicon_of(model).word_ids == lexicon_of(load("vosk")).word_ids
    model.directory.copy_to(Path("copy"))
    assert contents("copy/graph") == contents("exp/new/graph")
    assert (
        lexicon_of(load("exp/chain/tdnnf", graph_dir="lookahead")).word_ids
        == lexicon_of(model).word_ids
    )


def test_the_flat_folder_of_kaldi_active_grammar():
    """As its convert_generic_model_to_agf gathers it."""
    lang = [f"data/lang/{n}" for n in ("words.txt", "phones.txt", "phones/align_lexicon.int")]
    network = "exp/chain/tdnnf/final.mdl", "exp/chain/tdnnf/tree", "conf/mfcc_hires.conf"
    for path in map(Path, [*lang, *network, *Path("vosk/ivector").iterdir()]):
        write(Path("flat", path.name), path.read_bytes())
    write("flat/mfcc.conf", b"--use-energy=false\n")  # of the GMMs
    write("flat/ivector_extractor.conf", b"--lda-matrix=/moved/final.mat\n--max-count=75\n")
    with open("flat/words.txt", "a") as words, open("flat/align_lexicon.int", "a") as lexicon:
        words.write("#nonterm:rule0 900\n")
        lexicon.write("900 900 800\n")
    original = contents("flat")
    write("flat/cache.tmp/rule.fst")

    model = load("flat")
    assert (
        lexicon_of(model).word_ids == lexicon_of(load("exp/chain/tdnnf", lang="data/lang")).word_ids
    )
    assert (model.front_end.cmvn, model.front_end.extractor.max_count) == (None, 75)
    assert model.directory.silence_phones == opened("exp/chain/tdnnf").silence_phones
    with pytest.raises(kx.KaldiExtError, match=r"kaldi-active-grammar.*--verdict false"):
        model.directory.needed_graph()
    model.directory.copy_to(Path("copy"))
    assert contents("copy") == original


README = b"""\
A model, \xa9 2020 Somebody

Accuracy: 10.38 (one test) 9.85 (another)
Speed: 0.11xRT (desktop)
WER:

  calls 21.5
Licence: Apache 2.0
"""


def test_a_copy_and_its_zip_keep_nothing_that_was_true_only_of_the_original():
    expected = contents("vosk")
    write("vosk/README", README)
    for name in "adaptation/left_out.tsv", ".DS_Store", "am/._final.mdl":
        write(Path("vosk", name))
    Path("vosk/graph/circle").symlink_to("..")
    folder = opened("vosk")
    folder.copy_to(Path("copy"))
    mark_as_changed(Path("copy"), "Adapted.")
    kept = b"A model, \xa9 2020 Somebody", b"Speed: 0.11xRT (desktop)", b"Licence: Apache 2.0"
    expected["README"] = b"\n\n".join([*kept, b"Adapted.\n"])
    assert contents("copy") == expected

    write("copy/adaptation/report.html")
    archives.zip_model(Path("copy"), Path("shared.zip"), "mine")
    assert opened("shared.zip").root.name == "mine"
    assert contents(opened("shared.zip").root) == expected
    folder.copy_to(Path("part"), without=[folder.graph.directory, folder.model])
    assert sorted(os.listdir("part")) == ["README", "conf", "ivector"]


def test_a_full_disk_blames_the_output():
    """The system refuses to let any file grow beyond 1000 bytes."""
    resource = pytest.importorskip("resource")
    folder = opened("vosk")
    archive = write_zip(contents("vosk"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"^copy/am/final.mdl: cannot write"):
            folder.copy_to(Path("copy"))
        with pytest.raises(OutputError, match=r"scratch/.*: cannot write"):
            opened(archive)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


WITHOUT_TORCH = """
import sys
sys.modules["torch"] = None
from pathlib import Path
from kaldi_ext.directories.opening import open_chain_dir
folder = open_chain_dir(Path("vosk"), Path())
assert not {"kaldi_ext.features", "kaldi_ext.acoustic"} & sys.modules.keys()
from kaldi_ext.acoustic.chain_model import ChainModel
ChainModel.load(folder)
"""


def test_a_model_is_opened_and_run_without_pytorch():
    subprocess.run([sys.executable, "-c", WITHOUT_TORCH], check=True)


def test_a_graph_of_a_smaller_model_is_refused():
    """All its transition-ids are in the range of the model's."""
    path = Path("old_vosk/HCLG.fst")
    graph = read_fst(path)
    write_const_fst(Path("HCLG.fst"), graph._replace(inputs=(graph.inputs - 1).clip(0)))
    Path("HCLG.fst").replace(path)
    assert "HCLG.fst: its transition-ids do not follow the model's HMMs" in refusal("old_vosk")
