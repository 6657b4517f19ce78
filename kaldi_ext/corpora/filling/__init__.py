"""Drafts in a copy of a linguist's own ELAN file or TextGrid, whose other bytes stay."""
