"""Running and resuming work. Nothing here knows of speech."""
