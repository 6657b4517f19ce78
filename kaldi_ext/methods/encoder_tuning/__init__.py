"""Training the upper blocks of an encoder and a head on them, under any loss."""
