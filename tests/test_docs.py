"""The manual's examples run, and it names only what exists."""

import os
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import voices
from chain_models import unpack_recipe
from factories import keep_utterances
from scipy.io import wavfile

import kaldi_ext as kx
from kaldi_ext.cli.commands import STAGES, TOOLS
from kaldi_ext.cli.main import build_cli

ROOT = Path(__file__).parent.parent
PATHS = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = {str(path.relative_to(ROOT)): path.read_text() for path in PATHS}
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)  # `bash` blocks need Kaldi
SPOKEN = ["rami", "vino"]

WITH_EXAMPLES = [
    name for name, text in PAGES.items() if EXAMPLE.search(text) and "tutorials" not in name
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_run_in_the_demos_directory(page, recipe, run):
    if page not in ("docs/api.md", "docs/guides/commands.md"):  # the methods' pages train the most
        Path("data/train").rename("data/all")
        keep_utterances("data/all", "data/train", slice(None, None, 6))
    if page == "docs/api.md":
        (unpack_recipe(recipe / "chain") / "vosk").rename("vosk-model")
        wavfile.write("talk.wav", voices.RATE, voices.speak(SPOKEN, np.random.default_rng(0)))
    namespace = {}
    for language, code in EXAMPLE.findall(PAGES[page]):
        if language == "python":
            exec(code, namespace)
            continue
        for line in code.replace("\\\n", "").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert program == "kaldi-ext"
            run("", *words)
    if page == "docs/api.md":
        assert namespace["word"].text == SPOKEN[-1]
        old, new = (kx.read_model(name)[1] for name in (namespace["model"], "new.mdl"))
        assert 0 < np.abs(new.means - old.means).mean() < 0.2 * np.sqrt(old.variances).mean()


def test_every_command_is_listed_and_every_named_option_exists():
    for command in (*STAGES, *TOOLS):
        assert f"`{command.name}" in PAGES["docs/guides/commands.md"]
    flags = {
        flag for command in build_cli().commands.values() for p in command.params for flag in p.opts
    }
    others = {
        "--help",
        "--traceback",
        "--stop-stage",
        "--corpus",
        "--folder",
        "--mem",
        "--store-kaldi",
        "--mutations",
    }
    others |= {"--norm-means", "--norm-vars", "--skip-dims", "--name", "--post-decode-acwt"}
    others |= {"--max-jobs-run", "--cmn-min-energy", "--alignment-subsampling-factor"}
    for name, text in PAGES.items():
        assert set(re.findall(r"`(--[a-z0-9-]+)", text)) <= flags | others, name


def test_links_lead_somewhere():
    for path in PATHS:
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text()):
            assert os.path.exists(path.parent / target), (path, target)


@pytest.mark.parametrize("picture", ["gains", "minutes"])
def test_a_picture_has_the_figures_of_its_tables(picture):
    caption = runpy.run_path(ROOT / f"docs/pictures/{picture}.py")["caption"]()
    assert caption in (ROOT / f"docs/pictures/{picture}.svg").read_text()


def test_the_readmes_lines_for_a_recipe_are_those_of_the_tutorial():
    lines = re.search(r"```bash\n(local/.*?)```", PAGES["README.md"], re.DOTALL)[1]
    assert lines in PAGES["docs/tutorials/gmm.md"]


def test_the_readmes_figures_are_those_of_the_results():
    figures = re.findall(r"\b\d+\.\d\d(?=%)", PAGES["README.md"])
    assert len(figures) >= 6
    assert set(figures) <= set(re.findall(r"\d+\.\d+", PAGES["docs/results.md"]))
