"""The ``bbsjax`` command: arguments in, text out."""
