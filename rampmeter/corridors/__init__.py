"""Fits a corridor's capacities and demands on the fast plant, and corrects them in SUMO."""
