"""One module a stage: directories in, jobs out, directory written."""
