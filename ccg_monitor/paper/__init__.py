"""The experiments of Xie, Zhang, Findeisen and Alanwar's paper on constrained matrix convex generators."""

from __future__ import annotations

from pathlib import Path

from ccg_monitor.errors import InputError

RUNS = 9  # seeded data sets behind each median


def run(out: Path) -> None:
    """Write the four figures and results.md into ``out``, and print the tables."""
    from tqdm import tqdm

    from ccg_monitor.paper import five_state, mixture, parameter_sets, truncation

    out, sections = Path(out), []
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tqdm(total=1 + 3 * RUNS, unit="run") as progress:
            for experiment in (truncation, parameter_sets, five_state, mixture):
                name = experiment.__name__.rpartition(".")[2]
                progress.set_description(name.replace("_", " "))
                results = []
                for seed in range(1 if experiment is truncation else RUNS):
                    results.append(experiment.measure(seed))
                    progress.update()
                experiment.draw(results[0]).savefig(out / f"{name}.png", dpi=130)
                sections.append((experiment.report(results), f"![{name.replace('_', ' ')}]({name}.png)"))
        heading = f"# The paper's experiments\n\nFigures show seed 0. Tables give medians over seeds 0 to {RUNS - 1}."
        page = [heading, *(text for section in sections for text in section)]
        (out / "results.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror or error}") from error
    print("\n\n".join([heading, *(report for report, _ in sections), f"Wrote results.md and four figures to {out}"]))
