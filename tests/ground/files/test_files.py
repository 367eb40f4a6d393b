import json

import pytest

from ground import FileError, read_request
from ground.files.documents import as_yaml, read_text, write_text
from tests.cases import ROOT, example

TEXT = (ROOT / "examples/ingress.yaml").read_text().replace("m3", "Éole")
TLES = (ROOT / "examples/invented.tle").read_text()


def read(folder, text, name="request.yaml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_request(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    assert read(tmp_path, TEXT.replace("\n", newline), encoding=encoding) == read(tmp_path, TEXT)


def test_windows_code_page_needs_no_naming(tmp_path):
    assert read(tmp_path, TEXT, encoding="cp1252") == read(tmp_path, TEXT)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_letter_far_into_a_large_file(tmp_path, encoding):
    text = "1.5,-2.25,,,\n" * 1_000_000 + "Éole ±3 µm\n"
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a.csv")[-30:] == text[-30:]


def test_utf_16_that_is_cut_inside_a_letter_is_refused(tmp_path):
    (tmp_path / "a.txt").write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(FileError, match=r"a\.txt: is not whole text"):
        read_text(tmp_path / "a.txt")


def test_names_and_dates_stay_text_and_numbers_do_not(tmp_path):
    text = "epoch: 2016-12-31T23:59:60Z\nmodules: [{name: no}, {name: 007}, {name: 1e3}, {name: true}]\nx: 1e-3"
    expected = {
        "epoch": "2016-12-31T23:59:60Z",
        "modules": [{"name": n} for n in ("no", "007", "1e3", "true")],
        "x": 0.001,
    }
    assert read(tmp_path, text) == read(tmp_path, as_yaml(expected)) == expected


def test_json_toml_and_merge_keys(tmp_path):
    assert read(tmp_path, json.dumps(example("ingress")), "request.json") == example("ingress")
    assert read(tmp_path, "epoch = 2024-03-01T00:00:00Z", "request.toml") == {"epoch": "2024-03-01T00:00:00+00:00"}
    assert read(tmp_path, "a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}")["b"] == {"x": 1, "y": 3}


BOMB = "a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(12))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("r.yaml", "seed: 1\nseed: 2", "line 2: seed: the key is repeated"),
        ("r.json", '{"seed": 1, "seed": 2}', "seed: the key is repeated"),
        ("r.yaml", "a: [1,\nb: }", "line 2"),
        ("r.yaml", "", "empty"),
        ("r.yaml", "- 1", "expected a map"),
        ("r.yaml", "a: &a [*a]", "nested"),
        ("r.yaml", BOMB, "values"),
        ("r.json", "[" * 100_000, "nested"),
        ("r.yaml", "a: " + "[" * 100_000, "nested"),
        ("r.yaml", "a: [" + "1," * 600_000, "too large for YAML"),
        ("r.yaml", "epoch: 01/03/2024", "epoch: '01/03/2024' is ambiguous"),
        ("r.yaml", "a_m: 6978137,5", "line 1: a_m: a number cannot hold a comma"),
        ("r.yaml", "a: {e: 0,001, i_deg: 3}", "line 1: e: a number cannot hold a comma"),
        ("r.yaml", "modules: [{state: {file: gone.tle}}]", r"modules\[0\].state.file: .*gone.tle: No such file"),
    ],
    ids=range(14),
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, text, message):
    with pytest.raises(FileError, match=f"{name}: .*{message}"):
        read(tmp_path, text, name)


@pytest.mark.parametrize("wanted", ["WINGMAN 1", "wingman  1", 99902])
@pytest.mark.parametrize("catalogue", [TLES, TLES.replace("WINGMAN", "0 WINGMAN").replace("\n", "  \r\n\r\n")])
def test_element_sets_by_name_or_number(tmp_path, wanted, catalogue):
    (tmp_path / "sets.txt").write_bytes(catalogue.encode())
    assert read(tmp_path, f"state: {{file: sets.txt, object: {wanted}}}") == {"state": {"tle": TLES.splitlines()[4:6]}}


@pytest.mark.parametrize(
    ("more", "message"), [("", "holds 3 element sets"), (", object: LEEDER", "the nearest is 'LEADER'")]
)
def test_an_unclear_choice_of_element_set(tmp_path, more, message):
    (tmp_path / "sets.tle").write_text(TLES)
    with pytest.raises(FileError, match=message):
        read(tmp_path, f"state: {{file: sets.tle{more}}}")


def test_other_states_come_from_documents(tmp_path):
    (tmp_path / "slots.yaml").write_text("version: 1\nstates: {slot-1: {roe: {ae_m: 5}}}")
    assert read(tmp_path, "target: {file: slots.yaml, object: slot-1}") == {"target": {"roe": {"ae_m": 5}}}


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(FileError, match="taken: cannot be written"):
        write_text(tmp_path / "taken", "text")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
