"""scripts/fetch-data, against a mirror made of local files."""

import hashlib
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "fetch-data"
MANIFEST = """[[source]]
repository = "owner/name"
commit = "abc"
credit = "A. Recordist"
licence = "CC0"
files = [
  {{ to = "noise/fan.bin", from = "my sounds/fan.bin", sha256 = "{}" }},
  {{ to = "paths/echo.txt", from = "models.h", c_array = "second", sha256 = "{}" }},
  {{ to = "pairs/car.bin", from = "kit.zip", member = "kit/car.bin", sha256 = "{}" }},
]
"""


@pytest.fixture
def remote(tmp_path):
    folder = tmp_path / "mirror/owner/name/abc"
    (folder / "my sounds").mkdir(parents=True)
    (folder / "my sounds/fan.bin").write_bytes(b"whirr")
    (folder / "models.h").write_text("int first[] = {9};\nint second[] =\n{ -4, /* 7 */ 25,\n 0 };")
    with zipfile.ZipFile(folder / "kit.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("kit/car.bin", b"vroom")
    sums = (hashlib.sha256(data).hexdigest() for data in (b"whirr", b"-4\n25\n0\n", b"vroom"))
    (tmp_path / "manifest.toml").write_text(MANIFEST.format(*sums))
    return folder


def fetch(folder):
    mirror, manifest = (folder / "mirror").as_uri(), folder / "manifest.toml"
    command = [sys.executable, SCRIPT, folder / "data", "--mirror", mirror, "--manifest", manifest]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_files_are_fetched_once_and_credited(tmp_path, remote):
    assert fetch(tmp_path).returncode == 0
    assert (tmp_path / "data/noise/fan.bin").read_bytes() == b"whirr"
    assert (tmp_path / "data/paths/echo.txt").read_text() == "-4\n25\n0\n"
    assert (tmp_path / "data/pairs/car.bin").read_bytes() == b"vroom"
    assert "A. Recordist" in (tmp_path / "data/CREDITS.txt").read_text()
    (remote / "models.h").unlink()
    assert fetch(tmp_path).returncode == 0


def test_a_wrong_checksum_saves_nothing_and_the_rest_goes_on(tmp_path, remote):
    (remote / "my sounds/fan.bin").write_bytes(b"other")
    result = fetch(tmp_path)
    assert result.returncode == 1
    assert "checksum is wrong" in result.stderr
    assert not (tmp_path / "data/noise").exists()
    assert (tmp_path / "data/paths/echo.txt").exists()


def test_a_changed_file_is_left_alone(tmp_path, remote):
    (tmp_path / "data/noise").mkdir(parents=True)
    (tmp_path / "data/noise/fan.bin").write_bytes(b"mine")
    assert "move it away" in fetch(tmp_path).stderr
    assert (tmp_path / "data/noise/fan.bin").read_bytes() == b"mine"


@pytest.mark.parametrize("archive", [b"<html>Not found</html>", b"PK\x05\x06" + bytes(18)])
def test_an_archive_without_the_file_is_named(tmp_path, remote, archive):
    (remote / "kit.zip").write_bytes(archive)
    result = fetch(tmp_path)
    assert result.returncode == 1
    assert "not a ZIP archive that holds kit/car.bin" in result.stderr
    assert "Traceback" not in result.stderr


def test_the_checksums_are_those_of_the_public_files(shared_data):
    sources = tomllib.loads(SCRIPT.with_name("data-sources.toml").read_text())["source"]
    for file in (file for source in sources for file in source["files"]):
        found = hashlib.sha256((shared_data / file["to"]).read_bytes()).hexdigest()
        assert found == file["sha256"], file["to"]
