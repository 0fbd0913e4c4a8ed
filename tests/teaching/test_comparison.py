from dataclasses import replace

import pandas as pd
import pytest
from bs4 import BeautifulSoup

from famlib.papers.printed import Claim, Printed, Published
from famlib.teaching import compare
from famlib.teaching.comparison import RECORD, Disagreement, judge
from famlib.teaching.results import count

TABLE = Published(
    "smith",
    "Table <1>",
    {
        "mean": Printed("3.70"),
        "sum": Printed("7.25", "misprint", corrected="7.52", note="The terms add to 7.52."),
        "lost": Printed("1.1", "not recomputable", note="No data."),
    },
)


def test_the_table_shows_values_statuses_and_evidence(shown):
    (output,) = shown(compare, TABLE, {"mean": 3.7041, "sum": 7.52})
    assert [(row["computed"], row["status"]) for row in output[RECORD]["rows"]] == [
        ("3.704", "reproduced"),
        ("7.520", "misprint"),
        ("", "not recomputable"),
    ]
    for text in ("Table &lt;1&gt;", 'id="check-smith-table-1"', "The terms add to 7.52."):
        assert text in output["text/html"]


def test_a_number_outside_its_tolerance_raises():
    with pytest.raises(Disagreement, match="mean: printed 3.70, computed 3.706"):
        compare(TABLE, {"mean": 3.706, "sum": 7.52})


def test_a_value_with_no_printed_entry_raises():
    with pytest.raises(KeyError, match="other"):
        compare(TABLE, {"mean": 3.7, "sum": 7.52, "other": 1})


def test_a_result_that_was_not_computed_is_named_and_gets_no_credit(shown):
    (output,) = shown(compare, TABLE, {"mean": 3.7})
    assert "Not computed here (1): sum." in output["text/html"]
    assert ["sum"] not in [row["key"] for row in output[RECORD]["rows"]]


def test_only_a_result_with_a_verdict_is_open(shown):
    values = {"mean": 3.7, "sum": 7.52}
    (remark,) = shown(compare, TABLE, values)
    (numbered,) = shown(compare, replace(TABLE, verdict="Reproduced, but for one slip."), values)
    assert remark["text/html"].startswith("<details") and "<details" not in numbered["text/html"]
    assert "Reproduced, but for one slip." in numbered["text/html"]


def test_the_usual_status_is_stated_once_and_exceptions_are_marked(shown):
    entries = {(row, column): Printed("1") for row in "abc" for column in "xy"}
    entries["b", "y"] = Printed("2", corrected="1")
    (output,) = shown(compare, Published("smith", "T", entries), dict.fromkeys(entries, 1))
    page = BeautifulSoup(output["text/html"], "html.parser")
    assert [cell.contents[0].strip() for cell in page.select("td:has(sup)")] == ["2"]
    assert "reproduced" not in page.table.text
    assert [item.text for item in page.select("li")] == [
        "reproduced, off by one in the last digit. "
    ]


def test_a_layout_mixes_results_with_text_and_loses_none(shown):
    layout = {"<A>": pd.DataFrame({"n": ["<7>"], "value": ["mean"]})}
    (output,) = shown(compare, TABLE, {"mean": 3.7, "sum": 7.52}, layout=layout)
    grid, rest = BeautifulSoup(output["text/html"], "html.parser").select("table")
    assert grid.caption.text == "<A>"
    assert [cell.contents[0] for cell in grid.select("td")] == ["<7>", "3.70"]
    assert [label.text for label in rest.select("tbody th")] == ["sum", "lost"]


def test_a_slip_counts_once_and_a_coin_toss_not_at_all():
    slip = {"note": "why", "slip": "a wrong mean"}
    entries = {
        "mean": Printed("1", "misprint", corrected="3", **slip),
        "square": Printed("1", "misprint", corrected="9", inherited=True, **slip),
        "sign": Claim("it is negative", no_credit="a coin toss", note="why"),
    }
    rows = judge(Published("smith", "T", entries), {"mean": 3, "square": 9, "sign": True})
    assert count(rows) == {"misprint": 1, "not counted": 1}
