"""participants.tsv under Windows' own locks."""

from tests.p3lab.visits.test_participants import cells, entered


def test_a_row_comes_once_the_table_is_closed(tmp_path):
    entered(tmp_path, "01", age="30")
    with (tmp_path / "participants.tsv").open("r+b"):  # Like Excel, this lets nobody replace it.
        visit = entered(tmp_path, "02", age="40")
    assert "Close it" in visit.state.table_note
    visit.catch_up()
    assert "now has the details of sub-02" in visit.state.table_note
    assert [row["age"] for row in cells(tmp_path).values()] == ["30", "40"]
    assert not list(tmp_path.glob(".*"))
