"""What to trade: a ratio that looks ahead, the band that costs put round it, and the score."""
