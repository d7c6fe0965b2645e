import sys

import pytest

import arraynav
from arraynav.fusion.maths import jit


@pytest.mark.parametrize(
    "statement",
    [
        "from arraynav.{0} import first, second",
        "from arraynav.{0} import (\n    first,  # a comment (with brackets)\n    second as other,\n)",
        "from arraynav.{0}.second import VALUE",
        "import arraynav.{0}.second",
        "from arraynav.{0} import indirect",
        "def later():\n    from arraynav.{0} import second",
    ],
)
def test_an_edit_of_any_imported_module_makes_the_cache_stale(statement, tmp_path, monkeypatch):
    package = tmp_path / f"toy_{abs(hash(statement))}"
    package.mkdir()
    files = {
        "__init__": "",
        "first": "",
        "second": "VALUE = 1",
        "unused": "",
        "indirect": "from arraynav.{0} import first, second",
        "kernel": statement,
    }
    for name, text in files.items():
        (package / f"{name}.py").write_text(text.format(package.name))
    monkeypatch.setattr(arraynav, "__path__", [*arraynav.__path__, str(tmp_path)])

    def digest_after(name, text):
        (package / f"{name}.py").write_text(text)
        return jit.source_digest.__wrapped__(str(package / "kernel.py"))

    before = digest_after("unused", "")
    assert digest_after("unused", "VALUE = 2") == before
    assert digest_after("second", "VALUE = 2") != before
    sys.modules.pop(f"arraynav.{package.name}")
