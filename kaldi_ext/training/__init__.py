"""What the training commands share: supervision, data splits, statistics and labels."""
