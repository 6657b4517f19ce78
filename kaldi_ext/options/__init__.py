"""Every option, with its default and help. The command line is built from these classes."""
