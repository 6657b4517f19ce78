"""`transcribe --fill true`: drafts in copies of ELAN files and TextGrids, and their record."""

import codecs
import re
import shutil
from pathlib import Path

import numpy as np
import pympi
import pytest
import soundfile
import voices
from chain_models import unpack_recipe
from praatio import textgrid

import kaldi_ext as kx
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.recognition.vosk import VoskRecogniser
from kaldi_ext.steps.adapt_lm.typed_files import read_typed_lines

SAID = ["rami vino emir", "lune vela", "nove oli ami"]
SPANS = [(1, 4), (5, 8), (9, 12)]  # the seconds in which each is said. Then 4 are silent
TYPED = "Rami, vino é"
RECORD = " - kaldi-ext draft"


def build(root):
    unpack_recipe(root)
    samples = np.zeros(16 * voices.RATE)
    for text, (start, end) in zip(SAID, SPANS, strict=True):
        speech = voices.speak(text.split(), np.random.default_rng(0), pause_share=0)
        assert len(speech) < (end - start) * voices.RATE
        samples[start * voices.RATE :][: len(speech)] = speech
    soundfile.write(root / "talk.wav", samples, voices.RATE)


@pytest.fixture(autouse=True)
def here(built_once, tmp_path, monkeypatch):
    root = built_once("fill", build)
    monkeypatch.chdir(tmp_path)
    Path("vosk").symlink_to(root / "vosk")
    shutil.copy(root / "talk.wav", "talk.wav")


@pytest.fixture
def hears(monkeypatch):
    """Make the model hear one text wherever there is sound."""

    def set_text(text):
        def words(_, batch):
            clips = [piece.clip for piece in batch]
            return [[] if x.is_silent() else [TimedWord(text, 0, x.seconds, 1)] for x in clips]

        monkeypatch.setattr(VoskRecogniser, "words", words)

    return set_text


def fill(name, out="out", **options):
    (copy,) = kx.transcribe("vosk", name, out, kx.TranscribeOptions(fill=True, **options)).values()
    shutil.copy("talk.wav", out)
    return copy


def texts(path, **options):
    """What training and evaluation read."""
    source = SpeechSource(Path(path), kx.TranscribeOptions(**options), needs_text=False)
    return [entry.text for entry in source.entries()]


def edit(path, old, new, which=0):
    """Replace one occurrence: the transcript's is the first, and the record's is the last."""
    text = Path(path).read_text("utf-8")
    start = [match.start() for match in re.finditer(re.escape(old), text)][which]
    Path(path).write_text(text[:start] + new + text[start + len(old) :], "utf-8")


def aligned(number, value, slots=None):
    first, last = slots or (2 * number - 1, 2 * number)
    return (
        f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="a{number}" TIME_SLOT_REF1="ts{first}"'
        f' TIME_SLOT_REF2="ts{last}">{value_of(value)}</ALIGNABLE_ANNOTATION></ANNOTATION>'
    )


def referring(number, parent, value):
    return (
        f'<ANNOTATION><REF_ANNOTATION ANNOTATION_ID="a{number}" ANNOTATION_REF="a{parent}">'
        f"{value_of(value)}</REF_ANNOTATION></ANNOTATION>"
    )


def value_of(text):
    return f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>" if text else "<ANNOTATION_VALUE/>"


def tier(name, annotations, kind="top", parent=""):
    about = f'TIER_ID="{name}" LINGUISTIC_TYPE_REF="{kind}"' + (
        parent and f' PARENT_REF="{parent}"'
    )
    if not annotations:
        return f"<TIER {about}/>"
    return "\n        ".join([f"<TIER {about}>", *annotations]) + "\n    </TIER>"


def write_eaf(*tiers, origin=0, name="talk.eaf"):
    """The slots 1 to 6 bound the speech, 7 and 8 the silence, and 9 is unaligned."""
    times = [1000 * (time - origin) for span in [*SPANS, (13, 15)] for time in span]
    slots = [f'<TIME_SLOT TIME_SLOT_ID="ts{n}" TIME_VALUE="{x}"/>' for n, x in enumerate(times, 1)]
    kinds = "Symbolic_Subdivision", "Time_Subdivision", "Included_In"
    lines = [
        "<!-- ñ: <TIER> in a comment -->",
        '<HEADER TIME_UNITS="milliseconds">',
        f'<MEDIA_DESCRIPTOR MEDIA_URL="talk.wav" TIME_ORIGIN="{1000 * origin}"/>',
        '<PROPERTY NAME="lastUsedAnnotationId">40</PROPERTY></HEADER>',
        *("<TIME_ORDER>", *slots, '<TIME_SLOT TIME_SLOT_ID="ts9"/></TIME_ORDER>'),
        *tiers,
        "<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID='top' TIME_ALIGNABLE='true'/>",
        '<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="listed" CONTROLLED_VOCABULARY_REF="moods"/>',
        '<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="same" CONSTRAINTS="Symbolic_Association"/>',
        *(f'<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="{x}" CONSTRAINTS="{x}"/>' for x in kinds),
        '<CONTROLLED_VOCABULARY CV_ID="moods"/>',
    ]
    root = (
        '<ANNOTATION_DOCUMENT AUTHOR="a > b" VERSION="3.0" xsi:noNamespaceSchemaLocation="eaf.xsd"'
        ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
    )
    text = "\n    ".join([f'<?xml version="1.0" encoding="UTF-8"?>\n{root}', *lines])
    Path(name).write_text(f"{text}\n</ANNOTATION_DOCUMENT>\n", "utf-8")
    return Path(name)


HALF_DONE = tier("default", [aligned(1, TYPED), aligned(2, ""), aligned(3, " ")])
REFERENCES = tier("ref", [aligned(number, f"talk.{number}") for number in (1, 2, 3)])


def write_grid(tiers, form="long_textgrid", seconds=16):
    """tiers: for each name, (start, end, text). The time between them becomes empty intervals."""
    grid = textgrid.Textgrid()
    for name, items in tiers.items():
        grid.addTier(
            textgrid.IntervalTier(name, [(*x[:2], x[2] or "@") for x in items], 0, seconds)
        )
    grid.addTier(textgrid.PointTier("bell", [(1, "ding")], 0, seconds))
    grid.save("talk.TextGrid", form, includeBlankSpaces=True)
    path = Path("talk.TextGrid")
    path.write_text(path.read_text("utf-8").replace('"@"', '""'), "utf-8")
    return path


def intervals(*labels):
    return [(*span, x) for span, x in zip(SPANS, labels, strict=True) if x is not None]


def labels_in(path):
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    return {own.name: [entry.label for entry in own.entries] for own in grid.tiers}


def half_done(suffix):
    if suffix == ".eaf":
        return write_eaf(HALF_DONE)
    return write_grid({"Anna": intervals(TYPED, "", "")})


@pytest.mark.parametrize(
    ("encoding", "mark", "line_end"),
    [("UTF-8", "", "\n"), ("UTF-8", "\ufeff", "\r\n"), ("ISO-8859-1", "", "\n")],
)
def test_an_elan_file_gains_only_drafts_and_their_record(encoding, mark, line_end, hears):
    hears("ŋa <&> é")
    path = write_eaf(HALF_DONE, tier("translation", [referring(4, 2, "moon")], "same", "default"))
    original = mark + path.read_text("utf-8").replace("UTF-8", encoding).replace("\n", line_end)
    path.write_bytes(original.encode(encoding))
    copy = fill("talk.wav")
    assert path.read_bytes() == original.encode(encoding)
    document = pympi.Eaf(copy)
    drafts = [(5000, 8000, "ŋa <&> é"), (9000, 12000, "ŋa <&> é")]
    assert document.get_annotation_data_for_tier("default") == [(1000, 4000, TYPED), *drafts]
    assert [x[:3] for x in document.get_annotation_data_for_tier(f"default{RECORD}")] == drafts
    text = copy.read_bytes().decode(encoding)
    assert set(re.findall(r"\r?\n", text)) == {line_end}
    added = r"<TIER [^>]*draft.*?</TIER>|<LINGUISTIC_TYPE [^>]*draft[^>]*>|<CONSTRAINT [^>]*>"
    rest = re.sub(rf"(?s){line_end}    ({added})", "", text).replace(">42<", ">40<")
    rest = re.sub(">[^>]*&gt; é</ANNOTATION_VALUE>", "/>", rest, count=1)
    assert re.sub(">[^>]*&gt; é<", "> <", rest) == original
    assert ">42<" in text


@pytest.mark.parametrize(
    "kind", ["same", "Symbolic_Subdivision", "Time_Subdivision", "Included_In"]
)
def test_missing_annotations_of_a_dependent_tier_are_added(kind):
    is_aligned = kind in ("Time_Subdivision", "Included_In")
    typed = aligned(4, TYPED, (3, 4)) if is_aligned else referring(4, 2, TYPED)
    translation = tier("ft", [referring(5, 1, "branches")], "same", "ref")
    write_eaf(REFERENCES, tier("tx", [typed], kind, "ref"), translation, origin=1)
    document = pympi.Eaf(fill("talk.eaf"))
    found = [x[:3] for x in document.get_annotation_data_for_tier("tx")]
    assert found == [(0, 3000, SAID[0]), (4000, 7000, TYPED), (8000, 11000, SAID[2])]
    assert len(document.annotations) == 9
    assert len(document.timeslots) == (13 if kind == "Included_In" else 9)
    assert bool(document.tiers["tx"][0]) == is_aligned
    assert texts("out") == [None, TYPED, None]


def test_wholly_empty_tiers_are_found_for_each_speaker():
    write_eaf(
        tier("utterance@Anna", [aligned(1, ""), aligned(3, "")]),
        tier("tx@Anna", [], "same", "utterance@Anna"),
        tier("ft@Anna", [referring(4, 1, "branches")], "same", "utterance@Anna"),
        tier("ref@Bob", [aligned(2, "talk.2")]),
        tier("nt@Bob", [], "same", "ref@Bob"),
        tier("tx@Bob", [], "same", "nt@Bob"),
        tier("speech act", [aligned(5, "", (1, 2))], "listed"),
    )
    document = pympi.Eaf(fill("talk.eaf"))
    values = {x: [y[1] for y in own[1].values()] for x, own in document.tiers.items() if own[1]}
    assert values == {
        **{f"tx@Anna{ending}": [SAID[0], SAID[2]] for ending in ("", RECORD)},
        **{f"tx@Bob{ending}": [SAID[1]] for ending in ("", RECORD)},
        "ft@Anna": ["branches"],
        "nt@Bob": [""],
    }
    assert texts("out") == [None] * 3


def test_what_cannot_be_drafted_is_counted(run):
    unaligned = [aligned(2, "", (3, 9)), aligned(3, "", (9, 6))]
    write_eaf(tier("default", [aligned(1, ""), *unaligned, aligned(4, "")]))
    printed = run("transcribe --fill true vosk talk.eaf out")
    assert "2 empty annotations have no time" in printed.err
    assert "1 annotations stay as they were" in printed.err
    assert "wrote 1 drafts" in printed.out
    assert Path("out/talk.eaf").read_text("utf-8").count("<ANNOTATION_VALUE/>") == 3


def test_each_side_of_a_call_is_drafted_from_its_own_channel():
    samples, rate = soundfile.read("talk.wav")
    anna = np.where(np.arange(len(samples)) < 5 * rate, samples, 0)
    bob = samples - anna
    bob[rate : 4 * rate] = samples[5 * rate : 8 * rate]
    soundfile.write("talk.wav", np.stack([anna, bob], axis=1), rate)
    of_bob = [aligned(4, "", (1, 2)), aligned(2, TYPED), aligned(3, TYPED)]
    write_eaf(tier("tx@Anna", [aligned(1, "")]), tier("tx@Bob", of_bob))
    document = pympi.Eaf(fill("talk.eaf"))
    assert [document.get_annotation_data_for_tier(f"tx@{x}")[0][2] for x in ("Anna", "Bob")] == [
        SAID[0],
        SAID[1],
    ]


@pytest.mark.parametrize(
    ("form", "encoding", "line_end"),
    [("long_textgrid", "utf-16-be", "\r\n"), ("short_textgrid", "utf-8", "\n")],
)
def test_a_textgrid_gains_only_drafts_and_their_record(form, encoding, line_end, hears):
    hears('ŋa "b"')
    path = write_grid({"Anna": intervals(r"caf\e'", "", "")}, form)
    mark = "\ufeff" if "16" in encoding else ""
    original = mark + path.read_text("utf-8").replace("\n", line_end)
    path.write_bytes(original.encode(encoding))
    copy = fill(path)
    drafts = ['ŋa "b"'] * 2
    expected = {"Anna": [r"caf\e'", *drafts], "bell": ["ding"], f"Anna{RECORD}": drafts}
    assert labels_in(copy) == expected
    rest = copy.read_bytes().decode(encoding).replace('ŋa ""b""', "")
    assert rest.startswith(re.sub(r"(<exists>\s+(size = )?)2", r"\g<1>3", original.rstrip()))
    assert ("item [3]:" in rest) == (form == "long_textgrid")


def test_a_textgrid_in_a_legacy_encoding_becomes_utf8(hears, caplog):
    hears("ŋa")
    path = half_done(".TextGrid")
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    assert labels_in(fill(path, encoding="cp1252"))["Anna"] == [TYPED, "ŋa", "ŋa"]
    assert "replaces by UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("tiers", "expected", "warning"),
    [
        (  # one's pause holds the other's speech, whether that is typed or not
            {"Anna": intervals("", None, None), "Bob": intervals(None, TYPED, "")},
            {"Anna": [SAID[0]], "Bob": [TYPED, SAID[2]]},
            "few or no words",
        ),
        (
            {"Anna": [(1, 4, TYPED), (4, 8.5, ""), (9, 12, "")], "Bob": intervals(None, "", None)},
            {"Anna": [TYPED, SAID[2]], "Bob": [SAID[1]]},
            "few or no words",
        ),
        (  # the second utterance is an interviewer's
            {"ref": intervals("1", None, "3"), "tx": intervals(TYPED, None, "")},
            {"tx": [TYPED, SAID[2]]},
            "another tier labels",
        ),
        (
            {"Anna": intervals(TYPED, "", ""), "Bob": intervals("", "", TYPED)},
            {"Anna": [TYPED], "Bob": [TYPED]},
            "2 empty intervals could be either",
        ),
        ({"Anna": intervals("", None, None)}, {"Anna": [SAID[0]]}, "1 empty intervals last over"),
    ],
)
def test_a_textgrids_pauses_stay_empty(tiers, expected, warning, caplog):
    labels = labels_in(fill(write_grid(tiers, seconds=35 if "last over" in warning else 16)))
    assert {name: labels[name] for name in expected} == expected
    assert warning in caplog.text


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
def test_a_draft_is_untranscribed_until_it_is_corrected_or_accepted(suffix, caplog):
    copy = fill(half_done(suffix))
    if suffix == ".eaf":  # another program saves it
        pympi.Eaf(copy).to_file(copy)
        copy.with_suffix(".bak").unlink(missing_ok=True)
    else:
        textgrid.openTextgrid(str(copy), True).save(str(copy), "short_textgrid", True)
    assert texts(copy) == [TYPED, None, None]
    assert "2 annotations are uncorrected drafts" in caplog.text
    assert [x for x in read_typed_lines(copy, kx.TranscribeOptions()) if x] == [TYPED]
    kx.prepare("out", "data")
    assert len(Path("data/text").read_text("utf-8").splitlines()) == 1
    edit(copy, SAID[1], "lu ne vela")
    edit(copy, SAID[2], "", which=-1)
    assert texts(copy) == [TYPED, "lu ne vela", SAID[2]]


@pytest.mark.parametrize("suffix", [".eaf", ".TextGrid"])
def test_a_second_fill_replaces_only_uncorrected_drafts(suffix, hears):
    copy = fill(half_done(suffix))
    edit(copy, SAID[1], "corrected")
    hears("better")
    again = fill(copy, "again")
    text = again.read_text("utf-8")
    assert (text.count(RECORD), text.count("better"), text.count(SAID[2])) == (1, 2, 0)
    assert texts(again) == [TYPED, "corrected", None]
    hears("")
    assert fill(again, "deaf").read_bytes() == again.read_bytes()


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        ({"Anna": [(4.5, 7, "a b"), (9.5, 13, "c")]}, [None, None]),  # moved
        ({"Anna": [(5, 12, "a bc")]}, [None]),  # merged
        ({"Anna": [(5, 6, "a"), (6, 8, "b"), (9, 12, "d")]}, [None, None, "d"]),  # split
        ({"Anne": [(1, 4, "c"), (5, 8, "a b")]}, ["c", None]),  # renamed
        ({"tx@Bob": [(5, 8, "a b")], "Anna": [(9, 12, "c")]}, ["a b", None]),  # another's
        ({"": [(5, 8, "d")], "Anna": [(9, 12, "c")]}, ["d", None]),  # beside a nameless tier
    ],
)
def test_a_draft_is_known_after_edits_that_correct_nothing(edited, expected):
    path = write_grid(edited | {f"Anna{RECORD}": intervals(None, "a b", "c")})
    assert texts(path, tier=",".join(edited)) == expected


def test_a_draft_is_known_after_elan_has_split_its_text():
    record = tier(f"tx{RECORD}", [referring(4, 1, "a b"), referring(5, 2, "a b")], "same", "tx")
    assert texts(write_eaf(tier("tx", [aligned(1, "a"), aligned(2, "b")]), record)) == [None, None]


def test_a_draft_is_known_on_a_tier_whose_annotations_overlap():
    """ELAN allows none, but scripts write them."""
    write_eaf(tier("default", [aligned(1, "", (1, 6)), aligned(2, TYPED)]))
    assert texts(fill("talk.eaf")) == [None, TYPED]
    write_eaf(tier("default", [aligned(1, TYPED, (1, 8)), aligned(2, TYPED), aligned(3, "")]))
    assert texts(fill("talk.eaf", "again")) == [TYPED, TYPED, None]


def test_a_folder_is_mirrored_and_a_copy_follows_its_original(run):
    Path("field/a").mkdir(parents=True)
    for name in "a/half", "done", "broken", "alone":
        shutil.copy("talk.wav", f"field/{name}.wav")
    write_eaf(HALF_DONE, name="field/a/half.eaf")
    done = write_eaf(tier("default", [aligned(1, TYPED)]), name="field/done.eaf")
    Path("field/broken.eaf").write_bytes(codecs.BOM_UTF8 + b"<ANNOTATION_DOCUMENT>")
    command = "transcribe --fill true vosk field field/out"
    printed = run(command)
    for warning in (
        "broken.eaf:1: broken XML",
        "TextGrid: alone.wav",
        "1 files have nothing to fill",
    ):
        assert warning in printed.err
    assert Path("field/out/done.eaf").read_bytes() == done.read_bytes()
    assert "wrote 0 drafts, and field/out has copies of 2 files" in run(command).out
    edit("field/a/half.eaf", TYPED, "retyped")
    assert "wrote 2 drafts" in run(command).out
    edit("field/out/a/half.eaf", SAID[1], "corrected")
    edit("field/a/half.eaf", "retyped", "typed again")
    assert "were corrected" in run(command).err
    assert re.search("(?s)retyped.*corrected", Path("field/out/a/half.eaf").read_text("utf-8"))


@pytest.mark.parametrize(
    ("tiers", "options", "error"),
    [
        ([HALF_DONE], {"out": "."}, "would replace your own talk.eaf"),
        ([HALF_DONE], {"align": True}, "leave out --fill"),
        ([HALF_DONE], {"tier": "tx"}, "has no tier tx: choose among 'default'"),
        ([HALF_DONE, tier("tx", [aligned(4, "", (1, 2))])], {}, "no plain transcript tier"),
        ([REFERENCES], {}, "no plain transcript tier"),
        ([tier("default", [])], {}, "has no annotations: cut"),
        ([tier("default", [aligned(1, "", (1, 9))])], {}, "no timed annotations in 'default'"),
        ([tier("mood", [aligned(1, "")], "listed")], {"tier": "mood"}, "vocabulary 'moods'"),
        (None, {}, "no ELAN file or TextGrid to fill"),
    ],
)
def test_a_file_that_cannot_be_filled_gets_one_error(tiers, options, error):
    before = tiers and write_eaf(*tiers).read_bytes()
    with pytest.raises(kx.KaldiExtError, match=error):
        fill("talk.wav", **options)
    assert not Path("out").exists()
    assert not tiers or Path("talk.eaf").read_bytes() == before
