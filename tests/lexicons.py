"""The lexicon FSTs of tests/data/lexicons, which `align` needs and the test recipes lack."""

import shutil
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

ARCHIVE = Path(__file__).parent / "data/lexicons/lexicons.tar.xz"


def add_lexicon(name):
    """Complete data/lang with `demo`, its `variants`, or the `voices` of the chain recipe."""
    with TemporaryDirectory() as scratch, tarfile.open(ARCHIVE) as archive:
        archive.extractall(scratch, filter="data")
        shutil.copytree(Path(scratch, name), "data/lang", dirs_exist_ok=True)
