"""Made-up speech in a made-up language: each phone is two formants over a buzz.

Run as a program, it writes the data and the dictionary of the tiny chain models.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

RATE = 8000
FORMANTS = {
    "a": (750, 1250),
    "e": (500, 1850),
    "i": (300, 2300),
    "o": (500, 900),
    "u": (300, 750),
    "l": (380, 1400),
    "m": (250, 1100),
    "n": (280, 1750),
    "r": (620, 1550),
    "v": (420, 2600),
}
WORDS = "ami elo ira lune malo mare nove oli rami rive ulna vela vino alu emir unir".split()  # noqa: SIM905
ALPHABET = str.maketrans("aeioulmnrv", "жéпɔюлмŋяe")  # of a new language that sounds the same


def respelled(words):
    return [word.translate(ALPHABET) for word in words]


def speak(words, random, formant_scale=1.0, pause_share=0.3):
    """Samples from -1 to 1. `formant_scale` makes the voice."""
    pitch = random.uniform(90, 180)

    def pause(seconds):
        return np.zeros(round(seconds * RATE))

    def phone(name):
        times = np.arange(round(random.uniform(0.08, 0.15) * RATE)) / RATE
        sound = (times * pitch) % 1 - 0.5
        for formant in FORMANTS[name]:
            angle = 2 * np.pi * formant * formant_scale * random.uniform(0.97, 1.03) / RATE
            sound = lfilter([1, -1], [1, -2 * 0.96 * np.cos(angle), 0.96**2], sound)
        return sound / sound.std() * np.hanning(len(sound)) ** 0.3 * random.uniform(0.04, 0.1)

    pieces = [pause(0.25)]
    for word in words:
        pieces += map(phone, word)
        pieces.append(pause(random.uniform(0.1, 0.3) if random.random() < pause_share else 0))
    samples = np.concatenate([*pieces, pause(0.25)])
    return samples + random.normal(0, 0.002, len(samples))


def sentences(count, seed, formant_scale=1.0):
    random = np.random.default_rng(seed)
    for _ in range(count):
        words = random.choice(WORDS, random.integers(3, 7)).tolist()
        yield words, speak(words, random, formant_scale)


def write_folder(folder, count, seed, formant_scale=1.0):
    """Recordings, each with its text as a person would type it."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, (words, samples) in enumerate(sentences(count, seed, formant_scale)):
        soundfile.write(folder / f"{number:03}.wav", samples, RATE)
        (folder / f"{number:03}.txt").write_text(" ".join(words).capitalize() + ".\n")
    return folder


def write_data_dir(data, voices, count, seed=0):
    """A speaker for each formant scale in `voices`."""
    data.mkdir(parents=True)
    tables = {"wav.scp": [], "text": [], "utt2spk": []}
    for index, scale in enumerate(voices):
        for number, (words, samples) in enumerate(sentences(count, seed + index, scale)):
            key = f"s{index:02}-{number:03}"
            soundfile.write(data / f"{key}.wav", samples, RATE)
            tables["wav.scp"].append(f"{key} {data / key}.wav\n")
            tables["text"].append(f"{key} {' '.join(words)}\n")
            tables["utt2spk"].append(f"{key} s{index:02}\n")
    for name, lines in tables.items():
        (data / name).write_text("".join(lines))
    return data


def write_dictionary(folder):
    folder.mkdir(parents=True)
    entries = ["<unk> SPN", *(f"{word} {' '.join(word)}" for word in WORDS)]
    for name, lines in (
        ("lexicon", entries),
        ("nonsilence_phones", FORMANTS),
        ("silence_phones", ["SIL", "SPN"]),
        ("optional_silence", ["SIL"]),
    ):
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines))
    # A few bigrams, so that the graph has two paths for some sentences.
    unigrams = [f"-1.23 {word} -0.1" for word in ["<s>", "</s>", *WORDS]]
    bigrams = [f"-0.8 {a} {b}" for a, b in zip(WORDS, WORDS[3:], strict=False)]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    lines = [*header, "", "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\", ""]
    (folder / "lm.arpa").write_text("\n".join(lines))


if __name__ == "__main__":
    root = Path(sys.argv[1])
    write_data_dir(root / "train", np.linspace(0.96, 1.04, 10), 30)
    write_data_dir(root / "probe", [1.0], 1, seed=100)
    write_dictionary(root / "dict")
