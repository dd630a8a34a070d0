import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.cli.main import main
from bbsjax.reproduction.applications import applications
from bbsjax.reproduction.design import Design
from bbsjax.reproduction.figures import FIGURES
from bbsjax.reproduction.run import PARTS, choose_parts
from bbsjax.reproduction.tables import entries, published, write_csv
from bbsjax.simulation.simulate import SimulationResult

PUBLISHED = pd.read_csv(Path(bj.__file__).parent / "reproduction" / "published.csv")


def result(cell, columns):
    return SimulationResult(cell.dist, cell.n, cell.replications, {}, columns, [])


@pytest.mark.statistical
def test_a_small_reproduction_agrees_with_the_paper(tmp_path, capsys):
    command = ["reproduce", "--out", str(tmp_path), "--replications", "250", "--resamples", "19", "--only"]
    assert main([*command, "Table6, table2,table10,figure3,figure12"]) == 0
    assert "failed to converge on 0 samples" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "tables.csv")
    assert list(table) == [*PUBLISHED, "value", "mc_se", "comparable", "comparable_se"]
    expected = PUBLISHED.query("table in (2, 6, 10)").reset_index(drop=True)
    pd.testing.assert_frame_equal(table[list(PUBLISHED)], expected, check_dtype=False)
    # 19 resamples reject at no level below 5%, and a rate near 1% has no usable standard error in 250 samples.
    judged = table.query("quantity not in ('nf', 'slr_bootstrap') and level != 0.01")
    close = abs(judged.comparable - judged.published) < 3.1 * judged.comparable_se + 5e-5
    assert (close.groupby(judged.table).mean() > 0.9).all()
    liberal = table.query("table == 10 and shape == 0 and quantity == 'slr' and level == 0.05").iloc[0]
    assert abs(liberal.value - 0.246) < 3 * liberal.mc_se  # at the stated level, from 40,000 fits by SciPy
    page = (tmp_path / "index.html").read_text("utf-8")
    assert all(text in page for text in ("Table 10.", "<td>0.1658</td>", 'src="figure12.png"'))
    assert (tmp_path / "figure3.png").read_bytes().startswith(b"\x89PNG")

    assert main([*command, "figure9"]) == 0  # another part joins them
    assert "Resuming: 8,250 of 8,250" in capsys.readouterr().err
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tables.csv"), table)
    assert main([*command, "table2", "--seed", "1"]) == 2
    assert "another study (its seed is 0, not 1)" in capsys.readouterr().err


def test_the_design_has_a_cell_for_every_published_row_and_the_papers_size():
    design = Design(5000, 1000, 0)
    for number, rows in PUBLISHED.groupby("table"):
        cells = design.cells(f"table{number}")
        ours = {(type(cell.dist).__name__.lower(), *cell.dist.params.values(), cell.n) for cell in cells}
        assert ours == set(rows[["model", "alpha", "beta", "shape", "n"]].itertuples(index=False, name=None))
        assert {cell.replications for cell in cells} == {5000}
    assert sum(len(published(number)) for number in range(1, 13)) == 948


def test_cells_keep_the_names_under_which_folders_of_version_1_hold_them():
    names = {part: [cell.name for cell in Design(5000, 1000, 0).cells(part)] for part in PARTS}
    assert (
        " ".join(cells[-1][:4] for cells in names.values() if cells)
        == "b480 093b 649c 49c7 caae 2df8 252d 8ab6 4ce9 55c9 43aa 8d1d b9e2 cb32 7874 7874 9cf0"
    )


def test_the_nonnested_tables_apply_each_level_and_leave_out_kinks():
    columns = {
        "test.statistic": np.array([1, -1, 1, -1, 1.0]),
        "test.bbs.pvalue": np.array([0.5, 0.5, 0.07, 0.03, 0.5]),
        "test.gbs2.pvalue": np.array([0.5, 0.03, 0.5, 0.03, 0.5]),
        "bbs.status": np.array(["ok"] * 5),
        "bbs.on_kink": np.array([False] * 4 + [True]),
    }
    file = io.StringIO()
    write_csv(file, entries(11, [result(cell, columns) for cell in Design(5, 19, 0).cells("table11")]))
    table = pd.read_csv(io.StringIO(file.getvalue())).query("n == 30").groupby("level")
    assert table.value.apply(list)[0.1] == [0.4, 0.2, 0.2, 0.2, 0.6, 0.2, 0.2]
    assert table.comparable.apply(list)[0.05] == [0.5, 0.25, 0, 0.25, 0.75, 0, 0.25]


def test_the_applications_agree_with_the_papers_truncated_numbers():
    for lines in applications(999, 0).values():
        for label, printed, value, mc_se in lines:
            if "≥" not in label:  # the paper's one-sided p-values do not follow from its data
                slack = 2 * 10.0 ** -len(printed.partition(".")[2]) + 5 * np.nan_to_num(mc_se)
                assert abs(value - float(printed)) <= slack, label


@pytest.mark.parametrize("number", FIGURES)
def test_every_figure_draws_with_labelled_axes(number):
    def columns(cell):
        fit = dict.fromkeys(("alpha", "beta", "gamma", "lr_bootstrap.statistic", "lr_bartlett.statistic"), np.ones(4))
        fit |= {"status": np.array(["ok"] * 3 + ["limit"]), "on_kink": np.arange(4) == 0}
        return {f"{name}.{part}": values for name in cell.run for part, values in fit.items()}

    figure = FIGURES[number].draw([result(cell, columns(cell)) for cell in Design(4, 19, 0).cells(f"figure{number}")])
    figure.savefig(io.BytesIO(), dpi=30)
    assert all(
        ax.get_xlabel() and ax.get_ylabel() and ax.has_data() for ax in figure.axes if ax.get_label() != "<colorbar>"
    )


def test_parts_are_chosen_by_name():
    assert choose_parts("applications,tables") == [*PARTS[:12], "applications"]
    with pytest.raises(ValueError, match="no part 'table13'"):
        choose_parts("table1,table13")
