"""What the predictive laws believe: where the road may break down, at what load, and what is coming."""
