"""Work that stages share. A step takes values and returns values."""
