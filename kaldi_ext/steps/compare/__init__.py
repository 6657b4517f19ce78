"""The steps of `compare`, which `improve` takes too."""
