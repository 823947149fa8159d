"""Roads as data: scenarios, the SUMO files built from them, and importers."""
