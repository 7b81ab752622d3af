"""Files that are written whole, and plots that repeat."""

import pytest

import regentheory as rt
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.writing import written_whole


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")

    def write(text, error=None):
        with written_whole(path) as temporary:
            temporary.write_text(text)
            if error:
                raise error

    with pytest.raises(KeyboardInterrupt):
        write("half", KeyboardInterrupt)
    with pytest.raises(rt.InputError, match="no space left"):
        write("half", OSError(28, "No space left on device"))
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
    write("new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("new", [path])


@pytest.mark.parametrize(
    ("name", "message"), [("no/a.png", "no folder"), ("b.png", "is a folder"), ("a.gif", r"\.svg")]
)
def test_bad_places_are_refused(tmp_path, name, message):
    (tmp_path / "b.png").mkdir()
    with pytest.raises(rt.InputError, match=message):
        saved(new_figure(), tmp_path / name)


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_plots_repeat_and_take_any_text(tmp_path, suffix):
    paths = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for path in paths:
        figure = new_figure(1, 1)
        figure.text(0, 0, literal("$\\nonsense{$ <b>\x1b"))
        saved(figure, path)
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert suffix.encode() in paths[0].read_bytes()[:200].lower()
