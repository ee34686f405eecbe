"""The error that users can fix themselves."""


class InputError(Exception):
    """Bad usage or input. Its message names the file, the place and the cause; commands exit with 2."""
