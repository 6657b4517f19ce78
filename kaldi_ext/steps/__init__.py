"""What only one command needs, in a folder of that command's name."""
