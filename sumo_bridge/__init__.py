"""Everything that talks to a running SUMO."""
