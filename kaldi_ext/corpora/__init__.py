"""Audio and transcripts, as users have them."""
