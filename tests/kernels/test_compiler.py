"""Which numba is trusted, and what makes the kernels compile again."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import streamanova
from streamanova.kernels.compiler import TESTED_NUMBA, source_digest

PACKAGE = Path(streamanova.__file__).parent
DIGEST = "from streamanova.kernels.compiler import source_digest; print(source_digest())"


def python(program, folder):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(
        PACKAGE, tmp_path / "streamanova", ignore=shutil.ignore_patterns("static")
    )


def test_the_dependency_is_capped_at_the_numba_that_is_trusted():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text(encoding="utf-8"))
    (numba,) = (each for each in project["project"]["dependencies"] if each.startswith("numba"))
    major, minor = TESTED_NUMBA
    assert numba.startswith(f"numba>={major}.{minor}.")
    assert numba.endswith(f",<{major}.{minor + 1}")


def test_another_numba_is_refused_with_the_cure():
    program = """if True:
        import numba
        numba.version_info = numba.version_info._replace(short=(9, 0))
        from streamanova import Monitor"""
    error = python(program, PACKAGE.parent).stderr.splitlines()[-1]
    assert "cannot compile its kernels with numba" in error
    assert "install 'numba=={}.{}.*'".format(*TESTED_NUMBA) in error


def test_rewording_an_alert_compiles_nothing(tmp_path, request):
    streamanova.Monitor([])  # so that there is something in the cache to copy
    copy = request.getfixturevalue("copy")
    edit(copy / "model/kinds/money.py", "cut it or escalate", "call the desk")
    program = """if True:
        import streamanova.model.kinds as kinds
        kinds.KINDS["loss_limit"].advice == "call the desk" or exit("not the copy")
        import streamanova
        streamanova.Monitor([])"""
    ran = python(program, tmp_path)
    assert (ran.returncode, ran.stderr) == (0, "")  # compiling says that it does


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [
        ("kernels/robust/bet.py", "bet.age += 1", "bet.age += 2"),
        ("model/limits.py", "MOST_ROLL = ", "MOST_ROLL = 2 * "),
        ("model/kinds/money.py", 'evidence="loss"', 'evidence="loss more"'),
    ],
    ids=["a kernel", "a constant", "a record"],
)
def test_what_the_kernels_depend_on_changes_their_digest(copy, path, old, new):
    edit(copy / path, old, new)
    digest = python(DIGEST, copy.parent).stdout.strip()
    assert len(digest) == 64
    assert digest != source_digest()


def test_code_that_was_cached_under_another_digest_is_not_used(tmp_path):
    (tmp_path / "entry.py").write_text("def double(x):\n    return 2 * x\n")
    program = """if True:
        import entry
        from streamanova.kernels import compiler
        for digest in "aab":
            compiler.source_digest = lambda: digest
            compiled = compiler.compile_cached(entry.double, "int64(int64)")
            print(compiled(2), len(compiled.stats.cache_hits))"""
    ran = python(f"import sys; sys.path.append({str(tmp_path)!r})\n{program}", PACKAGE.parent)
    assert ran.stdout.splitlines() == ["4 0", "4 1", "4 0"], ran.stderr
