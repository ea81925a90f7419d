"""Config keys, presets and overrides."""
