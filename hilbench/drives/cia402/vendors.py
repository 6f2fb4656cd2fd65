"""Which shipped profile is for which vendor's number."""

from functools import cache

from hilbench.drives.cia402.profile import Cia402Profile
from hilbench.drives.registry import load_profile, profile_names

GENERIC = "cia402"


@cache
def _by_vendor() -> dict[int | None, Cia402Profile]:
    profiles = (load_profile(name) for name in profile_names() if name.startswith(GENERIC))
    return {profile.vendor_id: profile for profile in profiles if isinstance(profile, Cia402Profile)}


def shipped_for(vendor_id: int | None) -> Cia402Profile:
    """The generic profile, unless the vendor has one of its own."""
    return _by_vendor().get(vendor_id, _by_vendor()[None])


def vendor_name(profile: Cia402Profile, vendor_id: int | None) -> str:
    if not vendor_id:
        return ""
    own = profile.vendor if vendor_id == profile.vendor_id else ""
    return own or shipped_for(vendor_id).vendor or f"vendor 0x{vendor_id:X}"


def better_profile(profile: Cia402Profile, vendor_id: int | None) -> str:
    shipped = shipped_for(vendor_id)
    return shipped.name if shipped.vendor_id not in (None, profile.vendor_id) else ""
