"""OpenFst's programs load Vosk's two types from libraries that are not on the usual path."""

OPENFST_TYPES = 'export LD_LIBRARY_PATH=$(dirname "$(realpath "$(which fstinfo)")")/../lib/fst;'
