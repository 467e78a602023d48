"""This program's version, which marks all that it stores."""


def program_version() -> str:
    from importlib.metadata import version

    return version("dorfringe")
