"""From audio or archives to what a model sees."""
