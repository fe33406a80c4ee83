"""Each messy file gives the result of its clean twin, or names the cause."""

import json
import shlex

import pytest

from agreeglmm.cli import main
from tests.data.files import CASES

LONG = "fit --response y --subject subject --rater method"
NONMEM = "fit --response DV --subject ID --rater ASSAY"
CDISC = "fit --response AVAL --subject USUBJID --rater TRTA"
PAIRS, WIDE = "paired --subject id --wide A B", "fit --subject id --wide"

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def run(name, command):
    first, *flags = shlex.split(command)
    return main([first, str(CASES / name), *flags, "--json", "--interval=none", "--measures=ccc"])


@pytest.mark.parametrize(
    ("name", "command", "ccc", "words"),
    [
        ("ref_pairs.csv", PAIRS, 0.9529, ""),
        ("ref_long.csv", LONG, 0.9613, ""),
        ("nonmem_amt_pred.csv", "paired --wide DV PRED", 0.9529, "AMT marks a dose"),
        ("nonmem_conc.csv", NONMEM.replace("DV", "CONC"), 0.9613, "20 records where MDV"),
        ("nonmem_c_prefix.csv", NONMEM, 0.9604, "marked C"),
        ("nonmem_at.csv", NONMEM, 0.9613, ""),
        ("nonmem_cens.csv", NONMEM, None, "'CENS' flags 16 readings"),
        ("nonmem_sim.tab", NONMEM, 0.9613, "tables are not replicates"),
        ("two_blocks.csv", f"{WIDE} A B", 0.9540, "from line 15"),
        ("adpp.csv", f"{CDISC} --where paramcd=cmax", 0.9540, "20 of 40 rows"),
        ("footer_n_first.csv", PAIRS, 0.9529, "'N 10 10'"),
        ("footer_de.csv", PAIRS, 0.9529, "'Mittelwert"),
        (
            "two_headers_num2.csv",
            "fit --subject Sample --wide 'Lab=Lab 1,Lab 2' 'Meter=Meter 1,Meter 2'",
            0.9613,
            "'Replicate 1 2 1 2'",
        ),
        ("two_headers.xlsx", "fit --subject Sample --wide", 0.9613, "they are 'Lab', 'Meter'"),
        ("wide_case.csv", "fit --wide", 0.9540, "'Case' counts the rows"),
        ("wide_diff_mean.csv", WIDE, 0.9540, "'Mean' is the mean of 'A', 'B'"),
        ("reps_as_raters.csv", WIDE, None, "--wide 'A=A_1,A_2' 'B=B_1,B_2'"),
        ("nfd.xlsx", LONG, 0.9613, ""),
        ("rater_typo.csv", LONG, None, "'A.' in column 'method' has only 1 row"),
        ("rater_NA.csv", LONG, None, "50 readings of 10 subjects by 3 raters"),
        ("missing_999.csv", LONG, None, "-99 (row 41), which looks like a code"),
        ("hidden.xlsx", PAIRS, None, "Row 4 of the sheet is hidden"),
        ("units_fL.csv", PAIRS, 0.9529, "'fL fL'"),
        ("units_cells.csv", PAIRS, 0.9529, "'10^9/L"),
        ("r_write_table.txt", LONG, 0.9613, "as R writes them"),
        *((f"long.{suffix}", LONG, 0.9613, "") for suffix in ("csv.gz", "sav", "dta", "parquet")),
        ("merged_ids.ods", "fit --subject subject --wide IC RV", None, "120 readings of 12"),
        ("utf8_label.xpt", LONG, 0.6116, ""),
    ],
)
def test_results(name, command, ccc, words, capsys):
    assert run(name, command) == 0
    record = json.loads(capsys.readouterr().out)
    assert words in " ".join([record["design"], *record["notes"]])
    assert ccc is None or record["table"][-1]["estimate"] == pytest.approx(ccc, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "command", "words"),
    [
        ("adpp.csv", CDISC, "('CMAX', 'AUCLST'), which cannot be pooled"),
        ("adpp.csv", f"{CDISC} --where PARAMCD=TMAX", "never 'TMAX'. It holds 'CMAX', 'AUCLST'"),
        ("adpp.csv", f"{CDISC} --where PARAMCD=CMAX PARAMCD=AUCLST", "cannot be pooled"),
        ("adpp.csv", f"{CDISC} --where CMAX", "NAME=VALUE"),
        ("empty_column.csv", PAIRS, "Column 'B' is empty"),
        ("formula_nocache.xlsx", PAIRS, "'B' has formulas with no saved values (row 2, 3, 4,"),
        ("ditto_ids.csv", LONG, "'subject' is written only once"),
        ("stray.ods", PAIRS, "row 1,048,576 and column 60"),
    ],
)
def test_refusals(name, command, words, capsys):
    assert run(name, command) == 2
    assert words in capsys.readouterr().err


def test_a_line_of_a_wide_file_is_listed_once(tmp_path, capsys):
    text = (CASES / "ref_pairs.csv").read_text().replace("79.0,86.9", ",").replace("66.1,66.4", ",")
    (tmp_path / "a.csv").write_text(text)
    assert run(tmp_path / "a.csv", PAIRS) == 0
    assert "is missing (row 3, 5)" in capsys.readouterr().out
