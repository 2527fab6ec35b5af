"""What engines keep between the solves of one solver object."""


class Workspace:
    """Loaded programs, which a solve of a program with the same structure starts from."""
