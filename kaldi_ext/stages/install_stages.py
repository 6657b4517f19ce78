"""Put the drop-in stages into a Kaldi recipe."""

import logging
from pathlib import Path

from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
STAGES = (
    *("train-nrds", "train-soft-tying", "train-tied-posterior", "train-tied-mixture"),
    *("retrain-gmm", "train-mmi"),
    *("improve", "adapt", "adapt-nnet", "recover-tree", "refine-tree"),
    *("adapt-lm", "train-nnet", "transcribe", "evaluate"),
    *("align", "rescore", "decode", "compare"),
)
SCRIPT = """\
#!/usr/bin/env bash
# A drop-in stage for a Kaldi recipe. Run it with --help for its arguments.
# shellcheck source=/dev/null
[ -f ./path.sh ] && . ./path.sh
exec kaldi-ext {} "$@"
"""


def install_stages(recipe_dir: str | None = None) -> None:
    """Write each stage's script into a recipe's `local/`. A file that is there stays as it is."""
    recipe = Path(recipe_dir or ".")
    if not recipe.is_dir():
        raise KaldiExtError(f"{recipe} is not a directory")
    (recipe / "local").mkdir(exist_ok=True)
    for stage in STAGES:
        path = recipe / "local" / f"{stage.replace('-', '_')}.sh"
        script = SCRIPT.format(stage)
        if not (path.exists() or path.is_symlink()):
            with open(path, "x") as file:
                file.write(script)
            path.chmod(0o755)
            log.info("wrote %s", path)
        elif not path.is_file() or path.read_bytes() != script.encode():
            log.warning("%s is another script and was left alone: call `kaldi-ext %s`", path, stage)
