"""Words for speech that has none, from a teacher."""
