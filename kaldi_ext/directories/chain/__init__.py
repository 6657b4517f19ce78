"""What Vosk's folders and Kaldi's chain directories have in common."""
