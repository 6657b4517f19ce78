"""What the commands that train on a Kaldi experiment share."""
