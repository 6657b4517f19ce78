"""Ways to re-estimate a model. Nothing here knows of paths, or prints."""
