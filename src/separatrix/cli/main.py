"""The entry point: it gathers the subcommands, and turns each failure into one line."""

import errno
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Annotated, Any

import typer

import separatrix
from separatrix.cli import commands
from separatrix.cli.flags import with_flag_groups
from separatrix.cli.output import take_remarks, tell
from separatrix.errors import InputError
from separatrix.runtime.progress import progress

# Exit statuses.
_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130  # as a shell reports Ctrl-C
_MACHINE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EFBIG)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"separatrix {separatrix.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Quantum and classical scrambling from one Hamiltonian. Start with: separatrix demo"""


def _application(first_argument: str) -> typer.Typer:
    # Plain help: Rich's would double the time that --help takes.
    application = typer.Typer(
        rich_markup_mode=None,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_overview)
    modules = {found.name.replace("_", "-"): found.name for found in pkgutil.iter_modules(commands.__path__)}
    for name in [first_argument] if first_argument in modules else modules:
        module = importlib.import_module(f"{commands.__name__}.{modules[name]}")
        application.command(name)(with_flag_groups(module.command))
    return application


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not isinstance(message, DeprecationWarning):  # one library's note to another, which no user can act on
        tell(f"warning: {message}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    has_window = arguments[0] == "explore"  # it waits for the user, which is no work to report
    if not has_window:
        os.environ["MPLBACKEND"] = "agg"  # pictures go to files
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Greek letters on a legacy code page
    take_remarks()  # any that an earlier call left when it failed
    try:
        with warnings.catch_warnings(), nullcontext() if has_window else progress(""):
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", separatrix.ConvergenceWarning)
            application = typer.main.get_command(_application(arguments[0]))
            status = application.main(arguments, "separatrix", standalone_mode=False) or 0
        for message in take_remarks():
            print(message, file=sys.stderr)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except InputError as error:
        return _fail(error, _BAD_INPUT)
    except typer.TyperException as error:
        return _fail(f"{error.format_message()} See --help.", _BAD_INPUT)
    except ConnectionError as error:
        return _fail(error, _FAILED)
    except OSError as error:
        reason = f"{error.filename}: {error.strerror}." if error.filename else error
        return _fail(reason, _FAILED if error.errno in _MACHINE_FAULTS else _BAD_INPUT)
    except MemoryError:
        return _fail("The run needs more memory than there is. Ask for less.", _FAILED)
    return _fail("Interrupted.", status) if status == _INTERRUPTED else int(status)


def _fail(reason: object, status: int) -> int:
    tell(f"error: {reason}")
    return status
