"""What the trainers of encoder models share."""
