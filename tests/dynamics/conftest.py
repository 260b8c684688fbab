from cli_command import command  # noqa: F401
