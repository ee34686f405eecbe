"""The error that users can fix themselves."""


class InputError(Exception):
    """Bad usage or input. Its message names the file, the place and the cause; commands exit with 2."""


def needs_extra(extra: str, error: ModuleNotFoundError) -> str:
    """The part of a message that says what to install."""
    return (
        f"needs the '{extra}' extra ({error.name} is missing): "
        f"run pip install '.[{extra}]' in Wayside's source folder"
    )
