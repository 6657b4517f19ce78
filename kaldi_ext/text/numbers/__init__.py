"""Numbers, times, money and signs, as they are spoken."""
