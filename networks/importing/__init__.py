"""Turns an existing SUMO model into a scenario. `importer.import_model` is the way in."""
