"""Metering laws from the field, to compare against."""
