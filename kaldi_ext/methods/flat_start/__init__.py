"""An output layer for a new language, learnt from transcripts with no alignments."""
