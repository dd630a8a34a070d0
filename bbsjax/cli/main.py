"""The parser, and the one place where a user's mistake becomes a line of text and exit status 2."""

import argparse
import errno
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import bbsjax
from bbsjax.cli import fit, hypotheses, report, reproduce, simulate
from bbsjax.runtime.session import interruptible

# Exit statuses
_OUTPUT_CLOSED = 1
_MISTAKE = 2
_INTERRUPTED = 130  # as a shell reports Ctrl-C


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are reported like any other mistake."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def _parser() -> argparse.ArgumentParser:
    # No abbreviated options: one that works today could become ambiguous in a later release.
    parser = _Parser(prog="bbsjax", description="Inference for the bimodal Birnbaum-Saunders law.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"bbsjax {bbsjax.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    modules = {"fit": fit, "test": hypotheses, "report": report, "simulate": simulate, "reproduce": reproduce}
    for name, command in modules.items():
        about = command.__doc__
        command.configure(commands.add_parser(name, help=about, description=about, allow_abbrev=False))
    return parser


def _is_broken_pipe(error: OSError) -> bool:
    """Whether the reader of our output has gone. Windows reports that as an invalid argument, and no more."""
    if sys.platform == "win32" and error.strerror == os.strerror(errno.EINVAL) and not error.filename:
        return True
    return isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    gc.freeze()  # JAX's import leaves so many objects that each full collection takes 0.1 s
    gc.set_threshold(50_000)  # and so does tracing
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name need not fit the terminal's encoding
    try:
        arguments = _parser().parse_args(argv)
        with interruptible():
            arguments.run(arguments)
        sys.stdout.flush()
    except ValueError as error:
        print("bbsjax: " + " ".join(str(error).splitlines()), file=sys.stderr)
        return _MISTAKE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        if _is_broken_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
            return _OUTPUT_CLOSED
        where = f": {error.filename}" if error.filename else ""
        print(f"bbsjax: {error.strerror or error}{where}", file=sys.stderr)
        return _MISTAKE
    return 0
