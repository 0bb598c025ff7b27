import warnings

import pytest

from mne_tacs.pipeline._bads_table import is_participant, read_bads_table

TABLE = {"p1": ["Cz", "Pz"], "Zoé": ["Oz"], "p3": []}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        'participant,bad_channels\np1,"Cz,Pz"\nZoé,Oz\np3,\n',
        "participant,bad_channels\np1,Cz,Pz\nZoé,Oz\np3,n/a",
        "sep=;\r\nParticipant;Bad channels;;\r\np1;Cz, Pz;;\r\n;;;\r\nZoé;Oz;;\r\np3;-;;\r\n",
        "Our study, 2024\n\nnotes\tbads\tSubject ID\nmoved, twice\tCz;Pz\tp1\n\tOz\tZoé\n\t\tp3\n",
        "participant_id , channel\np1 , Cz\nZoé , Oz\np1 , Pz\np3\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "bads.csv").write_bytes(text.encode(encoding))
    guessing = pytest.warns(RuntimeWarning, match="Western European: Zoé")
    with guessing if encoding == "cp1252" else warnings.catch_warnings(action="error"):
        assert read_bads_table(tmp_path / "bads.csv") == TABLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"p1,Cz\n", "no header"),
        (b"", "no header"),
        (b"PK\x03\x04rest", "Save its sheet as CSV"),
        (b"participant,bads,notes\np1,Cz,Pz,moved\n", "Line 2.*more cells"),
        (b"participant,bads\np1,Cz\n,Pz\n", "Line 3.*no participant"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, content, message):
    (tmp_path / "bads.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_bads_table(tmp_path / "bads.csv")


def test_who_is_meant():
    assert all(is_participant(key, ["sub-01"]) for key in ("sub-01", "01", "1", "SUB-1"))
    assert all(is_participant(key, ["p1"]) for key in ("P1", "1", "p01"))
    assert not any(is_participant(key, ["p10", "p11", "sub-101"]) for key in ("p1", "1", "0"))


def test_bads_reach_their_participant(quick, study, out, summary, tmp_path):
    table = tmp_path / "bads.csv"
    table.write_text("participant;bad_channels\n1;cz PZ\ns02;T9\ns07;Fz\n", "utf-8-sig")
    result = quick("batch", study, "--bads-table", table, "--bads", "Oz")
    rows = list(summary(out).values())
    assert [row["bad_channels"] for row in rows] == ["Cz, Pz, Oz", "", "Oz"]
    assert "no channel 'T9'" in rows[1]["error"]
    assert "match no recording: s07" in result.err
    table.write_text("participant,bads\nanna,Cz\n")
    quick("batch", study, "--bads-table", table).fails_with("It lists anna")
