"""Every solver on the families, in both forms and three stages, judged by the theorems."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from moments.progress import progress
from moments.solvers import DIRECT, installed
from moments.solvers.settings import Options
from moments.sweeps.compare import FORMS, ask, takes
from moments.sweeps.meter import metered

from .families import FAMILIES, Instance
from .report import Row, duration, silence

#: What a solver gets and what is done with its answer.
STAGES = {
    "textbook": "the textbook's program, taken at its word",
    "scaled": "our scaled program, taken at its word",
    "polished": "our scaled program, polished and checked",
}
#: The largest relative error of a right answer, and of one that is only rough.
RIGHT, ROUGH = 1e-6, 1e-3
TIME_LIMIT = 5.0


def measure(family: str, quick: bool = False) -> pd.DataFrame:
    """A row for each instance, solver, form and stage. `quick` takes the first two instances."""
    instances, rows = list(islice(FAMILIES[family](), 2 if quick else None)), []
    with progress(family, len(instances)) as advance, silence():
        for instance in instances:
            known = {"family": family, "instance": instance.name, "answer": instance.answer}
            rows += [known | row for row in (*_textbook(instance), *_ours(instance))]
            advance()
    return judge(pd.DataFrame(rows))


def judge(table: pd.DataFrame) -> pd.DataFrame:
    """Add each run's relative error, and whether it claimed success rightly or falsely."""
    table["error"] = (table["value"] / table["answer"] - 1).abs()
    table["success"] = table["claim"].isin(["solved", "optimal"])
    table["right"] = table["success"] & (table["error"] <= RIGHT)
    table["false_success"] = table["success"] & ~table["right"]
    return table


def _textbook(instance: Instance) -> Iterator[dict[str, Any]]:
    formulation, build_seconds, _ = metered(instance.textbook)
    for solver, form in product(DIRECT if instance.large else installed(), FORMS):
        if takes(solver, formulation.program.cones.kind):
            claim = ask(formulation, 1, Options(solver, form, time_limit=TIME_LIMIT))
            yield _raw(
                "textbook", {"solver": solver, "form": form, "build_seconds": build_seconds} | claim._asdict()
            )


def _ours(instance: Instance) -> Iterator[dict[str, Any]]:
    table = instance.problem.compare_solvers(DIRECT if instance.large else None, time_limit=TIME_LIMIT)
    for row in table.to_dict("records"):
        scaled = _raw("scaled", row)
        yield scaled
        yield scaled | {
            "stage": "polished",
            "claim": row["status"],
            **{key: row[key] for key in ("value", "lower", "upper")},
            "seconds": row["total_seconds"],
            "megabytes": row["total_megabytes"],
        }


def _raw(stage: str, row: dict[str, Any]) -> dict[str, Any]:
    return {
        "stage": stage,
        **{key: row[key] for key in ("solver", "form", "claim", "build_seconds", "solve_seconds")},
        "value": row["raw_value"],
        "seconds": row["build_seconds"] + row["solve_seconds"],
        "megabytes": row["solve_megabytes"],
    }


def check_brackets(table: pd.DataFrame) -> None:
    """Fail if a bracket misses a theorem's value by more than the rounding in the theorem's own formula."""
    slack = 1e-12 * table["answer"].abs()
    missed = table[(table["answer"] < table["lower"] - slack) | (table["answer"] > table["upper"] + slack)]
    assert missed.empty, f"These brackets miss the answer:\n{missed.to_string()}"


def by_family(table: pd.DataFrame) -> list[Row]:
    """For each family and stage, how the runs of all solvers ended."""
    rows: list[Row] = []
    for (family, stage), runs in table.groupby(["family", "stage"], sort=False):
        rough = runs["false_success"] & ~(runs["error"] <= ROUGH)
        denied = runs["claim"].isin(["infeasible", "unbounded"])
        rows.append(
            {
                "family": family,
                "stage": stage,
                "runs": len(runs),
                "right": runs["right"].sum(),
                "false success": runs["false_success"].sum(),
                f"of those, over {ROUGH:.1%} off": rough.sum(),
                "falsely infeasible or unbounded": denied.sum(),
                "no claim": (~runs["success"] & ~denied).sum(),
                "worst error of a success": f"{runs.loc[runs['success'], 'error'].max():.0e}",
            }
        )
    return rows


def by_solver(table: pd.DataFrame) -> list[Row]:
    """For each solver and form, the right answers and false successes of each stage, and the costs."""
    rows: list[Row] = []
    for (solver, form), runs in table.groupby(["solver", "form"], sort=False):
        row, stages = {"solver": solver, "form": form}, dict(iter(runs.groupby("stage", sort=False)))
        for stage, own in stages.items():
            row[stage] = f"{own['right'].sum()} of {len(own)} ({own['false_success'].sum()})"
        if (ours := stages.get("polished")) is not None:
            times = {"build": "build_seconds", "solve": "solve_seconds", "with evidence": "seconds"}
            row |= {name: duration(ours[column].median()) for name, column in times.items()}
            row["most memory"] = f"{ours['megabytes'].max():.0f} MB"
        rows.append(row)
    return rows


def profiles(table: pd.DataFrame) -> pd.DataFrame:
    """Each run's time over that of the fastest right run on its instance; infinite unless it is right."""
    times = table.assign(seconds=table["seconds"].where(table["right"])).pivot(
        index=["family", "instance"], columns=["stage", "solver", "form"], values="seconds"
    )
    return times.div(times.min(axis=1), axis=0).fillna(math.inf)


def plot(table: pd.DataFrame, path: Path) -> None:
    """The performance profiles of Dolan and More, with a panel for each stage."""
    from matplotlib.figure import Figure

    ratios, colours = profiles(table), {name: f"C{k}" for k, name in enumerate(table["solver"].unique())}
    factors = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(axis=None), 400)
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = figure.subplots(1, len(STAGES), sharey=True)
    for panel, (stage, title) in zip(panels, STAGES.items(), strict=True):
        for (solver, form), column in ratios[stage].items():
            share = (column.to_numpy() <= factors[:, None]).mean(axis=1)
            style, label = ("-", solver) if form == "primal" else ("--", None)
            panel.step(factors, share, style, where="post", color=colours[solver], label=label, linewidth=1.2)
        panel.set(xscale="log", ylim=(0, 1.02), xlabel="time, over that of the fastest right run")
        panel.set_title(title.capitalize(), fontsize="medium")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel(f"share of the {len(ratios)} instances right to {RIGHT:.0e}")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside right center", title="solid: primal\ndashed: dual", frameon=False)
    figure.savefig(path, dpi=90)


def export(families: Iterable[str], folder: Path) -> None:
    """Write our program for each instance as SDPA and CBF, and `answers.csv` with the optimal values."""
    folder.mkdir(parents=True, exist_ok=True)
    answers = []
    for family in families:
        for instance in FAMILIES[family]():
            for suffix in ("dat-s", "cbf"):
                name = f"{family}-{instance.name}.{suffix}"
                instance.problem.write(folder / name)
                answers.append({"file": name, "answer": instance.answer, "theorem": instance.theorem})
    pd.DataFrame(answers).to_csv(folder / "answers.csv", index=False)
