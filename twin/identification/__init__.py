"""Fits a linear power model to a record, and carries it into a plant file."""
