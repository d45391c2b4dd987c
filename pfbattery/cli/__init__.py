"""The command line: a thin layer on the Python interface."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import pfbattery
from pfbattery.cli import converge, cycles, export, fit, mesh, microstructure, read, sweep
from pfbattery.cli.common import add_case, add_folder, overrides, speaks
from pfbattery.cli.pipes import is_broken, silence
from pfbattery.errors import InputError, Interrupted, SolverError
from pfbattery.libraries import broken
from pfbattery.parallel.launch import check_launch

TRY_AGAIN = 75  # EX_TEMPFAIL
BROKEN_PIPE = 141  # as a shell reports SIGPIPE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pfbattery", description="Simulate battery electrodes that change phase.")
    parser.add_argument("--version", action="version", version=f"pfbattery {pfbattery.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="simulate a case", description="Simulate a case, alone or under mpiexec.")
    add_case(run, 'replace a key, as in particle.radius="50 nm"')
    add_folder(run, "CASE-results", no_plots="do not draw curve.png")
    run.add_argument(
        "--sensitivities",
        action="append",
        default=[],
        metavar="KEY,KEY",
        help="write sensitivities.csv: the curve's derivatives by these keys, such as particle.radius",
    )
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR, on any number of ranks")
    run.add_argument(
        "--checkpoint-every", default="5 min", metavar="TIME", help="the real time between checkpoints (default: 5 min)"
    )
    run.add_argument("--wall-time", metavar="TIME", help='save and stop within this real time, as in "2 h" or 2:00:00')
    run.set_defaults(command=_run)

    example = commands.add_parser("example", help="list the shipped cases, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.set_defaults(command=_example)

    sweep.add_command(commands)
    converge.add_command(commands)
    read.add_command(commands)
    fit.add_command(commands)
    cycles.add_commands(commands)
    export.add_command(commands)
    mesh.add_command(commands)
    microstructure.add_command(commands)

    doctor = commands.add_parser("doctor", help="check the installation, and say how to mend it")
    doctor.set_defaults(command=_doctor)

    for own in (parser, *commands.choices.values()):  # With a default, a command's would undo the one before it.
        own.add_argument(
            "--no-code",
            action="store_true",
            default=argparse.SUPPRESS,
            help="refuse input that would run Python, as PFBATTERY_NO_CODE=1 does",
        )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        try:
            return _command(sys.argv[1:] if arguments is None else arguments)
        finally:
            for stream in filter(None, (sys.stdout, sys.stderr)):  # Here, since Python would report a failure at exit.
                stream.flush()
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        for stream in filter(is_broken, (sys.stdout, sys.stderr)):
            silence(stream)
        return BROKEN_PIPE


def _command(words: Sequence[str]) -> int:
    parser = _parser()
    if not words:
        parser.print_help(sys.stderr)
        return 2
    options, unknown = parser.parse_known_args(words)
    if unknown:
        hint = "" if unknown[0].startswith("-") else '. Put a value with a space in quotes, as in "8 mg"'
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    from pfbattery.inputs.code import permission  # Not for --help, which it would slow.

    # The ranks use the cores; threads inside BLAS would only compete with them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # Spares Python a last search of the libraries' objects, as long as a 1D run.
    try:
        with permission(no_code="no_code" in options):
            return options.command(options)
    except (InputError, SolverError) as error:
        if speaks():
            print(
                f"{'error:' if isinstance(error, InputError) else 'The solver gave up'} {error}",
                file=sys.stderr,
            )
        return 2 if isinstance(error, InputError) else 1
    except Interrupted as stop:
        if speaks():
            print(f"The run was {stop}. Nothing is lost: the same command with --resume goes on.", file=sys.stderr)
        return 130 if stop.cause == "Ctrl-C" else TRY_AGAIN
    except KeyboardInterrupt:
        print("Interrupted. The results so far are kept.", file=sys.stderr)
        return _abort(130)
    except Exception as error:
        if isinstance(error, BrokenPipeError) and any(map(is_broken, (sys.stdout, sys.stderr))):
            raise
        if fault := broken(error):
            print(f"error: {fault}", file=sys.stderr)
            return _abort(2)
        sys.excepthook(type(error), error, error.__traceback__)
        return _abort(1)


def _abort(code: int) -> int:
    """A fault on one rank must not leave the others waiting for it."""
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(code)
    return code


def _run(options: argparse.Namespace) -> int:
    run = pfbattery.run  # Starts MPI, so that from here on one rank speaks for all.
    from pfbattery.cli.progress import reporting

    check_launch()
    if (name := str(options.case)) in pfbattery.example() and not options.case.is_file():
        raise InputError(f"{name}: no such file. For the example, first write it: pfbattery example {name} > case.toml")
    output = options.output or Path(f"{options.case.stem}-results")
    with reporting(speak=speaks()) as progress:
        result = run(
            options.case,
            output,
            set=overrides(options),
            sensitivities=[key.strip() for keys in options.sensitivities for key in keys.split(",")],
            force=options.force,
            resume=options.resume,
            checkpoint_every=options.checkpoint_every,
            wall_time=options.wall_time,
            plots=not options.no_plots,
            progress=progress,
        )
    if speaks():
        summary = result.summary
        print(
            f"Done at {result.time[-1]:.6g} s, {result.voltage[-1]:.4f} V and filling {result.filling[-1]:.4f} "
            f"({summary['stop_reason']}).\n"
            f"{summary['time_steps']} time steps took {summary['solve_seconds']:.3g} s. The results are in {output}"
        )
    return 0


def _example(options: argparse.Namespace) -> int:
    if options.name:
        sys.stdout.buffer.write(pfbattery.example(options.name).read_bytes())
        return 0
    examples = pfbattery.example()
    width = max(map(len, examples))
    for name, description in examples.items():
        print(f"{name:{width}}  {description}")
    return 0


def _doctor(_: argparse.Namespace) -> int:
    findings = pfbattery.doctor()
    for finding in findings if speaks() else ():
        verdict = "FAIL" if not finding.ok else "note" if finding.remedy else "ok"
        print(f"{verdict:4}  {finding.name}: {finding.detail}")
        if finding.remedy:
            print(f"      {finding.remedy}")
    return 0 if all(finding.ok for finding in findings) else 1
