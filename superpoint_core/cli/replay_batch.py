"""Several sources and settings in one command: a run for each combination, and one table."""

import csv
import logging
import os
import re
from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from superpoint_core.cli.replay_jobs import Job, JobPool
from superpoint_core.errors import InputError
from superpoint_core.evaluation.run_table import RunTable
from superpoint_core.files import write_atomically
from superpoint_core.programs.options import positive
from superpoint_core.settings import unknown_name

_OWN = ("help", "sources", "out", "vary", "jobs", "overwrite")
_TRUTH_VALUES = dict.fromkeys(("true", "on", "yes", "1"), True)
_TRUTH_VALUES |= dict.fromkeys(("false", "off", "no", "0"), False)
_LONGEST_NAME = 100
log = logging.getLogger(__name__)


def configure(parser: ArgumentParser, run_one: Callable[[Namespace], None]) -> None:
    parser.set_defaults(run=partial(_run, parser, run_one))
    text = "run with each of these values of a flag, and compare; may be repeated"
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=A,B", help=text)
    text = "how many of several runs go at once (default: one for each core)"
    parser.add_argument("--jobs", type=positive, metavar="N", help=text)


def _run(parser: ArgumentParser, run_one: Callable[[Namespace], None], options: Namespace) -> int:
    if len(options.sources) == 1 and not options.vary:
        options.source = options.sources[0]
        for name, value in vars(options).copy().items():
            if isinstance(value, str | Path) and name not in ("source", "out"):
                setattr(options, name, type(value)(_filled(str(value), options.source)))
        run_one(options)
        return 0
    flags = {action.dest: action for action in parser._actions if action.dest not in _OWN}
    varied = _varied(options, flags)
    jobs = _plan(options, flags, varied)
    cores = len(os.sched_getaffinity(0))
    pool = JobPool(jobs, min(options.jobs or cores, len(jobs)), options.overwrite)
    try:
        pool.run()
    finally:  # after Ctrl-C too
        table = RunTable([job.row() for job in jobs], list(varied))
        texts = {"csv": table.as_csv(), "json": table.as_json(), "html": table.report().as_html()}
        for suffix, text in texts.items():
            write_atomically(options.out / f"comparison.{suffix}", text)
        print(table.as_text().encode(errors="replace").decode())
        log.info("wrote %s", ", ".join(str(options.out / f"comparison.{each}") for each in texts))
    return int(any(row.status != "done" for row in table.rows))


def _varied(options: Namespace, flags: dict[str, Action]) -> dict[str, list[str]]:
    varied: dict[str, list[str]] = {}
    for text in options.vary:
        name, _, listed = text.partition("=")
        name = name.strip().lstrip("-").replace("-", "_")
        if name not in flags:
            raise InputError(f"--vary: {unknown_name('flag', name, flags)}")
        values = [each.strip() for each in next(csv.reader([listed], skipinitialspace=True))]
        if not values:
            raise InputError(f"--vary {text}: write the values as {name}=A,B")
        if _is_given(options, flags[name]):
            raise InputError(f"{flags[name].option_strings[0]} is both given and varied")
        varied[name] = list(dict.fromkeys(varied.get(name, []) + values))
    return varied


def _plan(options: Namespace, flags: dict[str, Action], varied: dict[str, list[str]]) -> list[Job]:
    given = {name: getattr(options, name) for name in flags if _is_given(options, flags[name])}
    choices = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    labels = [",".join(f"{k}={_name_of(v)}" for k, v in choice.items()) for choice in choices]
    sources, jobs = list(dict.fromkeys(options.sources)), []
    for source, name in zip(sources, _distinct(list(map(_name_of, sources))), strict=True):
        for choice, label in zip(choices, _distinct(labels), strict=True):
            values, folder = given | choice, Path(name, label)
            if "trajectory" in values:  # or every run would write the same file
                file = Path(_filled(str(values["trajectory"]), source)).name
                values["trajectory"] = options.out / folder / file
            words = [word for k, v in sorted(values.items()) for word in _words(flags[k], v)]
            words = [options.command, *(_filled(word, source) for word in words)]
            jobs.append(Job(source, choice, words, options.out, folder))
    return jobs


def _is_given(options: Namespace, flag: Action) -> bool:
    return bool(getattr(options, flag.dest, flag.default) != flag.default)


def _words(flag: Action, value: Any) -> list[str]:
    if flag.nargs != 0:
        return [f"{flag.option_strings[0]}={value}"]
    if (is_on := _TRUTH_VALUES.get(str(value).lower())) is None:
        raise InputError(f"--vary: {flag.dest} is true or false, not {value!r}")
    if isinstance(flag, BooleanOptionalAction):
        return [flag.option_strings[not is_on]]
    return [flag.option_strings[0]] * is_on


def _filled(text: str, source: str) -> str:
    """So that each source can have a calibration or ground truth of its own."""
    return text.replace("{source}", source).replace("{name}", Path(source).stem)


def _name_of(text: str) -> str:
    """Fit to name a folder."""
    name = Path(os.path.abspath(text)).name if text else ""
    return re.sub(r"[^\w.+-]+", "_", name).lstrip(".") or "_"


def _distinct(names: Sequence[str]) -> list[str]:
    seen, distinct = Counter[str](), []
    for name in (each.encode()[:_LONGEST_NAME].decode(errors="ignore") for each in names):
        seen[name.casefold()] += 1
        distinct.append(name + f"~{seen[name.casefold()]}" * (seen[name.casefold()] > 1))
    return distinct
