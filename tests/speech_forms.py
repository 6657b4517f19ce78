"""One small corpus, written in each form in which people keep speech."""

import csv
import json
import wave
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from hypothesis import HealthCheck, settings

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.options.base import option_names
from kaldi_ext.options.speech import ReadingOptions

RATE = 16000
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)


class Said(NamedTuple):
    speaker: str
    start: float
    end: float
    text: str


SAID = [
    Said("ANNA", 0.25, 1.0, "\"Wait, she said; it's 5 < 6 & so on."),
    Said("BOB", 1.25, 2.0, "Grüße aus Köln"),
    Said("ANNA", 2.5, 3.0, "yes"),
    Said("BOB", 3.125, 3.75, 'that is the end"'),
]


def bursts(seconds, seed=0, rate=RATE):
    """16-bit noise that swells and fades, as speech does."""
    count = round(seconds * rate)
    swell = np.abs(np.sin(np.pi * np.arange(count) / rate / 0.7)) ** 4
    return np.int16(np.random.default_rng(seed).normal(0, 3000, count) * (swell + 0.003))


LEVELS = bursts(4)


def levels_of(said):
    return LEVELS[round(said.start * RATE) : round(said.end * RATE)]


def write_wav(path, levels=LEVELS[:RATE], rate=RATE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as wav:
        wav.setparams((levels[0].size, 2, rate, 0, "NONE", ""))
        wav.writeframes(np.asarray(levels, "<i2").tobytes())
    return Path(path)


def encode(path, samples, rate, codec, container_format=None):
    """samples: (samples, channels), from -1 to 1."""
    layout = "stereo" if samples.shape[1] == 2 else "mono"
    with av.open(str(path), "w", container_format) as container:
        stream = container.add_stream(codec, rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(np.float32(samples.T.copy()), "fltp", layout)
        frame.sample_rate = rate
        frame.pts = 0
        container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return Path(path)


def write(path, text, encoding="utf-8"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(text.encode(encoding))
    return Path(path)


def listed(path, **settings):
    """The entries of a source, and the reason for each name that is left out."""
    chosen = {name: settings.pop(name) for name in option_names(ReadingOptions) if name in settings}
    items = SpeechSource(Path(path), ReadingOptions(**chosen), **settings).entries()
    left_out = {item.name: item.reason for item in items if isinstance(item, LeftOut)}
    return [item for item in items if isinstance(item, Entry)], left_out


def said_in(path, **settings):
    entries, left_out = listed(path, **settings)
    assert not left_out
    return [Said(x.speaker, x.audio.start, x.audio.end, x.text) for x in entries]


def _clips(pattern):
    """The path of each utterance's own file."""
    paths = [pattern.format(n=n, speaker=said.speaker) for n, said in enumerate(SAID)]
    return [write_wav(path, levels_of(said)) for path, said in zip(paths, SAID, strict=True)]


def _table(name, header, rows, **dialect):
    with open(name, "w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, **dialect).writerows([header, *rows])
    return name


def _lines(name, lines):
    return write(name, "".join(f"{line}\n" for line in lines))


def folder():
    for path, said in zip(_clips("{speaker}/{n}.wav"), SAID, strict=True):
        write(path.with_suffix(".txt"), said.text)
    return "."


def data_dir():
    write("data/wav.scp", f"talk {write_wav('talk.wav', LEVELS)}\n")
    _lines("data/segments", (f"u{n} talk {x.start} {x.end}" for n, x in enumerate(SAID)))
    _lines("data/text", (f"u{n} {x.text}" for n, x in enumerate(SAID)))
    _lines("data/utt2spk", (f"u{n} {x.speaker}" for n, x in enumerate(SAID)))
    return "data"


def lhotse_manifests():
    import lhotse

    recording = lhotse.Recording.from_file(write_wav("talk.wav", LEVELS))
    lhotse.RecordingSet([recording.with_path_prefix("/elsewhere")]).to_file("r.jsonl.gz")
    lhotse.SupervisionSet(
        [
            lhotse.SupervisionSegment(
                f"u{n}", "talk", x.start, x.end - x.start, text=x.text, speaker=x.speaker
            )
            for n, x in enumerate(SAID)
        ]
    ).to_file("s.jsonl.gz")
    return "."


def spreadsheet():
    write_wav("talk.wav", LEVELS)
    rows = [
        (x.text, str(x.start).replace(".", ","), round(1000 * x.end), "talk.wav", x.speaker)
        for x in SAID
    ]
    header = "Transcript", "Start", "End (ms)", "Audio File", "Speaker"
    return _table("speech.csv", header, rows, delimiter=";")


def common_voice():
    paths = _clips("clips/{n}.wav")
    rows = [f"{x.speaker}\t{p.name}\t{x.text}\t2\t" for p, x in zip(paths, SAID, strict=True)]
    header = "client_id\tpath\tsentence\tup_votes\tage"
    _lines("validated.tsv", [header, *rows])
    _lines("other.tsv", [header, rows[0]])
    return "."


def deepspeech():
    paths = _clips("{speaker}/{n}.wav")
    rows = [
        (f"C:\\corpus\\{p.parent}\\{p.name}", 9, x.text) for p, x in zip(paths, SAID, strict=True)
    ]
    return _table("train.csv", ("wav_filename", "wav_filesize", "transcript"), rows)


def ljspeech():
    _clips("wavs/LJ{n}.wav")
    _lines("metadata.csv", (f"LJ{n}|{x.speaker}|raw {x.text}|{x.text}" for n, x in enumerate(SAID)))
    return "."


def librispeech():
    _clips("{speaker}/{n}.wav")
    for speaker in "ANNA", "BOB":
        lines = [f"{n} {x.text}" for n, x in enumerate(SAID) if x.speaker == speaker]
        _lines(f"{speaker}/{speaker}.trans.txt", lines)
    return "."


def nemo():
    write_wav("audio/talk.wav", LEVELS)
    rows = [
        {"audio_filepath": "/mnt/corpus/audio/talk.wav", "offset": x.start}
        | {"duration": x.end - x.start, "text": x.text, "speaker": x.speaker}
        for x in SAID
    ]
    return _lines("manifests/train.json", map(json.dumps, rows))


def hugging_face():
    rows = [
        {"file_name": f"data/{path.name}", "transcription": x.text, "speaker_id": x.speaker}
        for path, x in zip(_clips("train/data/{n}.wav"), SAID, strict=True)
    ]
    _lines("train/metadata.jsonl", map(json.dumps, rows))
    write("README.txt", "A corpus of four sentences.")
    return "."


def stamp(seconds, mark=","):
    minutes, milliseconds = divmod(round(1000 * seconds), 60000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".replace(".", mark)


def srt():
    write_wav("talk.wav", LEVELS)
    cues = (
        f"{n}\n{stamp(x.start)} --> {stamp(x.end)}\n{{\\an8}}{x.speaker}: <i>{x.text}</i>\n"
        for n, x in enumerate(SAID, 1)
    )
    return _lines("talk.srt", cues)


def escaped(text):
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def webvtt():
    write_wav("talk.wav", LEVELS)
    cues = (
        f"cue {n}\n{stamp(x.start, '.')[3:]} --> {stamp(x.end, '.')} align:start\n"
        f"<v.loud {x.speaker}>{escaped(x.text)}</v>\n\nNOTE not spoken\n"
        for n, x in enumerate(SAID)
    )
    _lines("talk.en-US.vtt", ["WEBVTT\n", *cues])
    return "."


def write_textgrid(path, tiers, form="long_textgrid"):
    """tiers: for each name, (start, end, text)."""
    from praatio import textgrid

    end = max(item[1] for items in tiers.values() for item in items)
    grid = textgrid.Textgrid()
    for name, items in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, items, 0, end))
    grid.addTier(textgrid.PointTier("bell", [(0, "ding")], 0, end))
    grid.save(str(path), form, includeBlankSpaces=True)
    return path


def long_textgrid(form="long_textgrid"):
    write_wav("talk.wav", LEVELS)
    tiers = {name: [x[1:] for x in SAID if x.speaker == name] for name in ("ANNA", "BOB")}
    return write_textgrid("talk.TextGrid", tiers, form)


def short_textgrid():
    return long_textgrid("short_textgrid")


def elan():
    """As in language documentation: the text and its translation refer to numbered spans."""
    import pympi

    write_wav("media/session 1.wav", LEVELS)
    document = pympi.Eaf()
    document.add_linked_file("file:///Users/x/media/session%201.wav", mimetype="audio/x-wav")
    document.add_linguistic_type("same", "Symbolic_Association", timealignable=False)
    for name in "ANNA", "BOB":
        document.add_tier(f"ref@{name}", part=name)
        for kind in "tx", "ft":
            document.add_tier(f"{kind}@{name}", "same", f"ref@{name}", part=name)
    for n, x in enumerate(SAID):
        start, end = round(1000 * x.start), round(1000 * x.end)
        document.add_annotation(f"ref@{x.speaker}", start, end, f"talk.{n}")
        document.add_ref_annotation(f"tx@{x.speaker}", f"ref@{x.speaker}", start + 1, x.text)
        document.add_ref_annotation(f"ft@{x.speaker}", f"ref@{x.speaker}", start + 1, "translated")
    document.to_file("talk.eaf")
    return "."


def json_segments():
    write_wav("audio/talk.wav", LEVELS)
    write("drafts/talk.json", json.dumps({"segments": [x._asdict() for x in SAID]}))
    return "."


WRITERS = [
    *(folder, data_dir, lhotse_manifests, spreadsheet, common_voice, deepspeech, ljspeech),
    *(librispeech, nemo, hugging_face, srt, webvtt, long_textgrid, short_textgrid, elan),
    json_segments,
]
