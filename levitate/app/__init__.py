"""Specs, presets, workflows and the command line."""
