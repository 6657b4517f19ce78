"""Files that people type or save."""

import shutil
from pathlib import Path

import pytest
from factories import file_contents

import kaldi_ext as kx
from kaldi_ext.formats import text

FORMS = {
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda s: s.replace(" ", "\t").encode(),
    "spaces": lambda s: s.replace("\n", "  \n\n ").encode(),
    "no newline": lambda s: s.rstrip().encode(),
    "unsorted": lambda s: "".join(s.splitlines(True)[::-1]).encode(),
}
SAMPLES = [
    (text.read_word_lists, "a café\u00a0noir 語\nb\n", {"a": ["café\u00a0noir", "語"], "b": []}),
    (text.read_map, "a x\nb y\n", {"a": "x", "b": "y"}),
    (text.read_script, "a x.ark:1\nb y.ark:2\n", {"a": "x.ark:1", "b": "y.ark:2"}),
    (text.read_symbols, "a 0\n#0 1\n", {0: "a", 1: "#0"}),
    (
        text.read_options,
        "# it's a note\n--a_b=1 --c\nd='x#y' # more\n",
        {"a-b": "1", "c": "true", "d": "x#y"},
    ),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("read", "content", "expected"), SAMPLES)
def test_every_form_gives_the_same(read, content, expected, form, tmp_path):
    (tmp_path / "file").write_bytes(FORMS[form](content))
    assert read(tmp_path / "file") == expected


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (text.require_utf8, b"a x\nb caf\xe9\n", "file:2: not UTF-8"),
        (text.read_word_lists, "a x\n".encode("utf-16-le"), "file:1: .*UTF-16"),
        (text.read_map, b"a x\n\na y\n", "file:3: the key a appears twice"),
        (text.read_map, b"a x y\n", "file:1: expected two fields"),
        (text.read_symbols, b"a 1\nb 1\n", "file:2: the id 1 appears twice"),
        (text.read_options, b"--a 1\n", "file:1: expected --name=value"),
    ],
)
def test_ambiguous_forms_name_the_line(read, data, message, tmp_path):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(kx.KaldiExtError, match=message):
        read(tmp_path / "file")


def test_a_recipe_saved_on_windows_under_an_awkward_name(recipe, run):
    run("rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/plain")
    awkward = Path(shutil.copytree("exp", 'it\'s a "dir" $(touch hacked) JOB'))
    for path in [
        *Path("data/dev").iterdir(),
        *Path("data/lang").glob("*.txt"),
        awkward / "tri1/phones.txt",
    ]:
        path.write_bytes(FORMS["utf-16"](FORMS["unsorted"](path.read_text()).decode()))
    run("rescore data/lang data/dev", awkward / "tri1/decode_dev", awkward / "tri1/odd")
    plain, odd = file_contents("exp/tri1/plain"), file_contents(awkward / "tri1/odd")
    assert {name for name in plain if plain[name] != odd[name]} == {"scoring_kaldi/best_wer"}
    assert not Path("hacked").exists()
