"""Single-job tools on rspecifiers and wspecifiers, in the manner of Kaldi's binaries."""
