"""Writing data directories and manifests: the steps of `prepare`."""
