"""The exception for mistakes that a user can put right."""


class InputError(ValueError):
    """Bad input: a file, a config, a model folder or an argument. The message names the cause."""
