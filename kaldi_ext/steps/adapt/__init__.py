"""The steps of `adapt`."""
