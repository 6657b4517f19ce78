"""A program that was written for a release keeps working, and an editor sees the public types.

Each file in data/api is what public_api.py printed for a release. Never rewrite one.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from public_api import describe

import kaldi_ext as kx

ROOT = Path(__file__).parent.parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("tests/data/api/*.json")}

# Options that never acted there. docs/changelog.md has the upgrade step.
GMM_ONLY = {"prototype_smoothing", "variance_rate"}
REMOVED = {
    "Features": {"through_pipeline"},  # which no manual showed
    "evaluate": {"lang"},
    "EvaluateOptions": {"lang"},
    "RegulariserOptions": GMM_ONLY,
    "TiedMixtureOptions": GMM_ONLY,
    "TiedPosteriorOptions": GMM_ONLY,
    "train-tied-mixture": GMM_ONLY,
    "train-tied-posterior": GMM_ONLY,
}


def pinned(section):
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, api in sorted(RELEASES.items())
        for name, entry in api[section].items()
    ]


@pytest.fixture(scope="module")
def current():
    return describe()


def assert_takes_the_same_calls(old, new):
    """Each old parameter keeps its name, place and default, and each new one has a default."""
    new_by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        assert name in new_by_name
        new_place, new_kind, new_default = new_by_name.pop(name)
        assert new_kind == kind, name
        assert kind == "KEYWORD_ONLY" or new_place == place, name
        assert default is None or new_default == default, name
    assert [name for name, (_, _, default) in new_by_name.items() if default is None] == []


def test_each_release_is_pinned():
    assert "train_nrds" in RELEASES["7879b4c"]["names"]
    later = {"adapt-nnet", "retrain-gmm", "train-mmi", "recover-tree"}
    assert later <= RELEASES["caa2367"]["commands"].keys()
    assert "wer_after" in RELEASES["caa2367"]["names"]["adapt_nnet"]["result"]


@pytest.mark.parametrize(("name", "old"), pinned("names"))
def test_a_public_name_keeps_its_parameters_members_and_result(name, old, current):
    if name == "rescore_lattice":  # docs/changelog.md has the step for its keyword `emissions`
        first = RELEASES["7879b4c"]["names"][name]["parameters"]
        old = old | {"parameters": [[key.replace("emissions", "gmm"), *x] for key, *x in first]}
    new = current["names"][name]
    assert new.keys() == old.keys()
    kept = [entry for entry in old.get("parameters", []) if entry[0] not in REMOVED.get(name, ())]
    assert_takes_the_same_calls(kept, new.get("parameters", []))
    if fields := old.get("result"):
        assert new["result"][: len(fields)] == fields
    for member, parameters in old.get("members", {}).items():
        if member in REMOVED.get(name, ()):
            continue
        assert member in new["members"]
        if parameters is None:
            assert new["members"][member] is None, member
        else:
            assert_takes_the_same_calls(parameters, new["members"][member])


@pytest.mark.parametrize(("name", "old"), pinned("commands"))
def test_a_command_keeps_its_arguments_and_flags(name, old, current):
    new = current["commands"][name]
    count = len(old["arguments"])
    kept, added = new["arguments"][:count], new["arguments"][count:]
    assert [shape for _, *shape in kept] == [shape for _, *shape in old["arguments"]]
    assert not any(is_required for *_, is_required in added)
    if not added:  # a command that takes more may need wider names in its help
        assert kept == old["arguments"]
    for flag, before in old["flags"].items():
        if flag.lstrip("-").replace("-", "_") in REMOVED.get(name, ()):
            assert flag not in new["flags"]
            continue
        now = new["flags"][flag]
        assert (now["type"], now["default"]) == (before["type"], before["default"]), flag
        assert set(now["choices"]) >= set(before["choices"]), flag


def test_mypy_sees_the_type_of_every_public_name_and_no_other_name():
    reveals = [f"reveal_type(kaldi_ext.{name})" for name in kx.__all__]
    program = "\n".join(["import kaldi_ext", *reveals, "kaldi_ext.train_nrd"])
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", "-c", program],
        cwd=ROOT,
        capture_output=True,
        text=True,
    ).stdout
    revealed = re.findall(r'Revealed type is "(.*)"', printed)
    types = dict(zip(kx.__all__, revealed, strict=True))
    assert [name for name, kind in types.items() if kind in ("Any", "object")] == []
    assert re.match(r"def \(data: .*options: \S*NrdsOptions \| None", types["train_nrds"])
    assert re.match(r"def \(\*, nj: .*num_iters: \S*int", types["NrdsOptions"])
    assert 'has no attribute "train_nrd"' in printed
