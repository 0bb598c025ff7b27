import contenders
import quality
import run
import speed
from layout import Row, contest


def test_the_benchmark_writes_its_tables(monkeypatch, tmp_path):
    small = {**quality.USUAL, "n_channels": 3, "duration": 20.0, "sfreq": 200.0}
    kinds = {"Response": quality.KINDS["Response"]}
    monkeypatch.setitem(run.SECTIONS, "quality", lambda _: quality.section(kinds, small, 1, 1))
    monkeypatch.setitem(run.SECTIONS, "speed", lambda _: speed.section(2, 30.0, 200.0))
    monkeypatch.setattr(run, "TABLES", tmp_path)
    monkeypatch.delenv("MNE_TACS_TEST_DATA", raising=False)
    absent = contenders.Contender("Absent", "a peer", None, package="no_such_package")
    monkeypatch.setattr(contenders, "REMOVERS", contenders.REMOVERS[:3])
    monkeypatch.setattr(contenders, "PEERS", (contenders.PEERS[0], absent))

    run.main(["quality", "real", "speed", "--write"])

    written = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    assert set(written) == {"quality", "speed"}
    assert "Skipped a peer" in written["quality"] and "Band-passes" in written["speed"]
    near = next(line for line in written["quality"].splitlines() if "   Response" in line)
    untreated, default = (float(cell.strip("*")) for cell in near.split()[1:3])
    assert untreated < -20 and default > 3

    lost = Row("Lost", {"Default": 1.0, "Comb": 2.0})
    tied = Row("Tied", {"Default": 1.0, "Comb": 1.04})
    text = contest("Title", "Row", contenders.REMOVERS, [lost, tied])
    assert text.endswith("not best in:\n\n- Lost: 1.0, behind Comb 2.0.")
    assert text.count("**2.0**") == 1 and text.count("**1.0**") == 2 and "n/a" in text
