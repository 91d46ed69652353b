import csv
import json

from service.cli import main

PROBLEM = {
    "description": "<script>about</script>",
    "sets": {"name": ["=1+1", '<b>"x", y</b>'], "year": list(range(2030, 2080)), "good": list("abcdefghijklmn")},
    "parameters": {"tax": 1},
    "variables": [
        {"name": "q", "shape": ["name", "year"], "description": "Tonnes"},
        {"name": "m", "shape": ["name", "good"]},
    ],
    "F": ["q - tax * year", "m - 2"],
}


def run(tmp_path, *flags):
    (tmp_path / "in.json").write_text(json.dumps({"problem": PROBLEM}))
    files = ["--csv", str(tmp_path / "out.csv"), "--report", str(tmp_path / "out.html")]
    assert main(["solve", str(tmp_path / "in.json"), *files, *flags]) == 0
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file)), (tmp_path / "out.html").read_text(encoding="utf-8")


def test_labels_stay_text_in_the_csv_and_the_report(tmp_path):
    rows, page = run(tmp_path)
    assert list(rows[0]) == ["status", "kind", "name", "name_", "year", "good", "value", "marginal"]
    assert [(row["name_"], row["year"], float(row["value"])) for row in (rows[0], rows[51])] == [
        ("'=1+1", "2030", 2030),
        ('<b>"x", y</b>', "2031", 2031),
    ]
    assert "<b>" not in page and "<script>" not in page and "&lt;script&gt;about" in page and "Tonnes" in page
    assert "against year" in page and "Cut to 2 × 12 of 2 × 14" in page


def test_a_sweep_has_its_cases_in_columns(tmp_path):
    rows, _ = run(tmp_path, "--sweep", "tax=1,2")
    assert [(row["case"], float(row["tax"]), float(row["value"])) for row in (rows[0], rows[128])] == [
        ("0", 1, 2030),
        ("1", 2, 4060),
    ]
