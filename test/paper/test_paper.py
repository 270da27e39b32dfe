import pytest

from ccg_monitor import paper
from ccg_monitor.errors import InputError

pytest.importorskip("matplotlib")
pytest.importorskip("tqdm")
pytest.importorskip("cvxpy")


def test_the_experiments_write_four_figures_and_the_tables(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(paper, "RUNS", 1)
    paper.run(tmp_path / "new")
    figures = sorted((tmp_path / "new").glob("*.png"))
    page, printed = (tmp_path / "new" / "results.md").read_text(), capsys.readouterr()
    assert [figure.stem for figure in figures] == ["five_state", "mixture", "parameter_sets", "truncation"]
    assert all(figure.read_bytes().startswith(b"\x89PNG") and figure.name in page for figure in figures)
    assert "100%" in printed.err
    assert "CMCG, tight tube" in printed.out

    cells = ([cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines() if line.startswith("|"))
    rows = {row[0]: row[1:] for row in cells}
    names = ["CMCG, tight tube", "CMCG, product", "CMZ, equal confidence", "CMZ, 5 sigma box"]
    ratios = [float(rows[name][1]) for name in [*names, "Matrix zonotope, 5 sigma box"]]
    assert [1.0, *ratios] == sorted([1.0, *ratios])
    assert rows["CMCG, chi2"][0] == "1"
    assert rows["CMCG, product"][-2] == "3.56"


def test_an_unusable_folder_is_an_input_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        paper.run(tmp_path / "file")
