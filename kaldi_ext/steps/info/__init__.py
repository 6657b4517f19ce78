"""The steps of `info`."""
