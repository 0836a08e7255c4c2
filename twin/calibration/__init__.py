"""Fits a plant file's numbers to a record of the plant."""
