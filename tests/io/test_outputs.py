import base64

import pytest
from toy_events import crowded_events, write_tree

from energypeak import fill
from energypeak._io.outputs import RECORD, remove_outputs, replacing_outputs


def write(directory, step, **files):
    with replacing_outputs(directory, step) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)


def held(directory):
    files = (path for path in directory.rglob("*") if path.is_file() and path.name != RECORD)
    return {str(path.relative_to(directory)): path.read_text("latin-1") for path in files}


def test_only_what_the_same_step_wrote_is_removed(tmp_path):
    write(tmp_path, "fit", result="1", edge="1", annotated="1")
    write(tmp_path, "calibrate", calibration="1")
    (tmp_path / "systematics.pdf").write_text("mine")
    (tmp_path / "annotated").write_text("mine")
    write(tmp_path, "fit", result="2")
    assert held(tmp_path) == {"result": "2", "calibration": "1", "systematics.pdf": "mine", "annotated": "mine"}


def test_a_users_file_in_the_way_is_moved_and_not_overwritten(tmp_path, caplog):
    for text in ("first", "second"):
        (tmp_path / "figure").write_text(text)
        write(tmp_path, "fit", figure="ours")
    assert held(tmp_path) == {"figure": "ours", "earlier/figure": "first", "earlier-2/figure": "second"}
    assert "earlier-2" in caplog.text


def test_a_run_that_fails_changes_nothing(tmp_path):
    def interrupted():
        with replacing_outputs(tmp_path, "fit") as folder:
            (folder / "result").write_text("half")
            raise KeyboardInterrupt

    write(tmp_path, "fit", result="1", edge="1")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert held(tmp_path) == {"result": "1", "edge": "1"}


@pytest.mark.parametrize("record", ["", "[]", '{"fit": 3}', '{"fit": {"mine": null}}', '{"fit": {"mine": []}}'])
def test_a_damaged_record_removes_nothing(tmp_path, record):
    (tmp_path / RECORD).write_text(record)
    (tmp_path / "mine").write_text("mine")
    remove_outputs(tmp_path, "fit")
    assert held(tmp_path) == {"mine": "mine"}


@pytest.mark.parametrize("recorded", [True, False])
def test_new_spectra_have_no_old_result_beside_them(tmp_path, repository, recorded):
    out, picture = tmp_path / "out", base64.b64encode(b"picture").decode()
    fitted = {
        "result.json": (repository / "tests/stored/format1/result.json").read_text(),
        "report.html": f'<title>Masses from energy peaks: a</title><img src="data:image/png;base64,{picture}">',
        "fit_main.png": "picture",
        "fit_main.pdf": "vectors",
    }
    write(out, "fit", **fitted)
    if not recorded:
        (out / RECORD).unlink()
    for name in ("systematics.png", "systematics.pdf"):
        (out / name).write_text("mine")
    fill(write_tree(tmp_path / "a.root", crowded_events(50, seed=1)), "top", out=out)
    kept = set() if recorded else {f"earlier/{name}" for name in fitted}
    assert held(out).keys() == {"spectra.root", "cutflow.json", "systematics.png", "systematics.pdf"} | kept
