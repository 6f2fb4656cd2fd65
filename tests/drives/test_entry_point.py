"""Another package adds a protocol, and runs the contract on it."""

import pytest

import hilbench
from hilbench import InputError
from hilbench.extend.contract import DriveContract

PACKAGE = """
from hilbench.drives.native import PROTOCOL as NATIVE
from hilbench.extend import DriveProfile, DriveProtocol

class AcmeProfile(DriveProfile):
    pass

PROTOCOL = DriveProtocol(AcmeProfile, NATIVE.driver, NATIVE.emulator)
"""


@pytest.fixture
def profile(tmp_path, monkeypatch):
    (tmp_path / "acme_drive.py").write_text(PACKAGE)
    (record := tmp_path / "acme_drive-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: acme-drive\nVersion: 1\n")
    entries = "acme = acme_drive:PROTOCOL\nbroken = acme_missing:PROTOCOL\n"
    (record / "entry_points.txt").write_text(f"[hilbench.protocols]\n{entries}")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "acme.toml").write_text(
        'protocol = "acme"\ncouplings = ["feedback"]\n[serial]\nbaud = 921600\n'
    )
    return tmp_path / "acme.toml"


class TestAcme(DriveContract):
    pass


def test_a_run_goes_through_it(profile):
    session = hilbench.run(
        None, {"drive.profile": profile, "drive.emulate": True, "move.to_deg": 0, "move.duration_s": 4}
    )
    assert session.verdict == "pass" and session.info.profile["protocol"] == "acme"


@pytest.mark.parametrize(
    ("name", "said"), [("broken", "acme_missing.*cannot be loaded"), ("acmee", "Did you mean acme")]
)
def test_a_protocol_that_is_not_to_be_had_is_named(profile, name, said):
    profile.write_text(profile.read_text().replace('"acme"', f'"{name}"'))
    with pytest.raises(InputError, match=said):
        hilbench.run(None, {"drive.profile": profile, "drive.emulate": True})
