"""`cme reproduce`: the paper's figures."""

import time
from pathlib import Path
from typing import Any

from cme_rs._cli import flags, output
from cme_rs._experiments import paper


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="draw the paper's figures",
        description="Draw the paper's figures as PNG and PDF, with their data as Parquet. "
        "With the same --out, the same command resumes a run that was stopped.",
    )
    names = ", ".join(f"{number} or {name}" for number, name in enumerate(paper.FIGURES, 1))
    add = parser.add_argument
    add("figures", nargs="*", metavar="FIGURE", help=f"{names} (default: all)")
    add("--out", type=Path, metavar="DIR", help="default: a new folder cme-paper, cme-paper-2, ...")
    add("--quick", action="store_true", help="small sizes and coarse steps, in seconds")
    add("--seed", type=int, default=1, help="of the graphs and of kmc (default: 1)")
    add("--overwrite", action="store_true", help="replace figures from other settings in DIR")
    flags.add_resources(parser, replicas=False)
    flags.add_store(parser)
    parser.set_defaults(command=_reproduce)


def _numbers(given: list[str]) -> list[int]:
    known = {key: k for k, name in enumerate(paper.FIGURES, 1) for key in (name, str(k))}
    if unknown := [name for name in given if name.lower() not in known]:
        choices = ", ".join(paper.FIGURES)
        raise ValueError(f"there is no figure {unknown[0]!r}; choose from 1 to 4, or {choices}")
    return sorted({known[name.lower()] for name in given or known})


def _reproduce(options: flags.Options) -> None:
    numbers = _numbers(options.figures)
    with output.folder(options.out, "cme-paper") as out, flags.executor_of(options) as executor:
        settings = options.stale, options.quick, options.seed, executor, options.threads
        run = paper.Reproduction(out, *settings)
        for number in numbers:
            if not options.overwrite and not run.is_own(number):
                output.refuse_to_overwrite(out.glob(f"figure{number}*"), "add --overwrite")
        for number in numbers:
            start = time.perf_counter()
            names = run.make(number)
            seconds = time.perf_counter() - start
            print(
                output.one_line(f"Wrote {', '.join(names)} to {out} in {seconds:.0f} s"), flush=True
            )
