"""`python -m kaldi_ext`, which is how launchers start jobs."""

import sys

from kaldi_ext.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
