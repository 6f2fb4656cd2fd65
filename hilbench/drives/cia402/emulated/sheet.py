"""The emulated drive's electronic data sheet (CiA 306), from its own dictionary."""

from collections.abc import Iterator
from itertools import groupby

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.dictionary import Dictionary, Variable
from hilbench.drives.cia402.emulated.node import Cia402Emulator
from hilbench.drives.cia402.emulated.pdos import PDO_OBJECTS
from hilbench.drives.cia402.objects import Address
from hilbench.drives.cia402.profile import Cia402Profile
from hilbench.drives.servo import Servo, ServoSettings
from hilbench.version import __version__

_Section = tuple[str, dict[str, object]]

_VARIABLE, _ARRAY, _RECORD = 0x7, 0x8, 0x9
_DATA_TYPES = {
    (1, True): 2,
    (2, True): 3,
    (4, True): 4,
    (1, False): 5,
    (2, False): 6,
    (4, False): 7,
    (0, False): 9,
}
_MANDATORY = (0x1000, 0x1001, 0x1018)
_MANUFACTURER = range(0x2000, 0x6000)
_KILOBITS = (10, 20, 50, 125, 250, 500, 800, 1000)
_ARRAYS = {
    0x1003: "Pre-defined error field",
    0x1010: "Store parameters",
    0x1016: "Consumer heartbeat time",
    0x1029: "Error behavior",
    0x607D: "Software position limit",
    0x608F: "Position encoder resolution",
    0x6099: "Homing speeds",
}
_RECORDS = {0x1018: "Identity object", 0x60C2: "Interpolation time period"}


def eds_of_emulator(profile: Cia402Profile, settings: ServoSettings) -> str:
    """It suits the drive at any node number."""
    found = Cia402Emulator(profile, Servo(settings)).dictionary
    sections = [*_head(found, profile), *_objects(found, profile.bus.node)]
    return "\n".join(
        "".join([f"[{name}]\n", *(f"{key}={value}\n" for key, value in keys.items())])
        for name, keys in sections
    )


def _head(found: Dictionary, profile: Cia402Profile) -> Iterator[_Section]:
    product = _text(found[objects.DEVICE_NAME.address])
    # A fixed date, so that the same drive always gives the same file.
    made = {"CreationTime": "12:00PM", "CreationDate": "01-01-2026", "CreatedBy": f"hilbench {__version__}"}
    name = "".join(each if each.isascii() and each.isalnum() else "-" for each in profile.name)
    file = {"FileName": f"{name}.eds", "FileVersion": 1, "FileRevision": 0, "EDSVersion": "4.0"}
    yield "FileInfo", {**file, "Description": f"{product}; no hardware", **made}
    pdos = [index for index, sub in found if index in PDO_OBJECTS and not index & 0x200 and not sub]
    device: dict[str, object] = {
        "VendorName": "hilbench",
        "VendorNumber": f"0x{found.value(objects.VENDOR_ID):08X}",
        "ProductName": product,
        "ProductNumber": f"0x{found.value(objects.PRODUCT_CODE):08X}",
        "RevisionNumber": f"0x{found.value(objects.REVISION):08X}",
        "OrderCode": name,
        **{f"BaudRate_{rate}": 1 for rate in _KILOBITS},
        "SimpleBootUpMaster": 0,
        "SimpleBootUpSlave": 1,
        "Granularity": 8,
        "DynamicChannelsSupported": 0,
        "GroupMessaging": 0,
        "LSS_Supported": 0,
        "NrOfRXPDO": sum(index < 0x1800 for index in pdos),
        "NrOfTXPDO": sum(index >= 0x1800 for index in pdos),
    }
    yield "DeviceInfo", device
    yield "DummyUsage", {f"Dummy{number:04}": 0 for number in range(1, 8)}
    yield "Comments", {"Lines": 0}


def _objects(found: Dictionary, node: int) -> Iterator[_Section]:
    members = {index: list(group) for index, group in groupby(sorted(found), key=lambda address: address[0])}
    lists: dict[str, list[int]] = {"MandatoryObjects": [], "OptionalObjects": [], "ManufacturerObjects": []}
    for index in members:
        kind = (
            "Mandatory" if index in _MANDATORY else "Manufacturer" if index in _MANUFACTURER else "Optional"
        )
        lists[f"{kind}Objects"].append(index)
    for title, indices in lists.items():
        numbered = {str(number): f"0x{index:04X}" for number, index in enumerate(indices, start=1)}
        yield title, {"SupportedObjects": len(indices), **numbered}
        for index in indices:
            yield from _object(found, index, members[index], node)


def _object(found: Dictionary, index: int, addresses: list[Address], node: int) -> Iterator[_Section]:
    first = found[addresses[0]]
    if addresses == [(index, 0)]:
        yield f"{index:04X}", _variable(first, _capital(first.name), addresses[0], node)
        return
    heading = (
        _ARRAYS.get(index) or _RECORDS.get(index) or _pdo_name(index) or _capital(found[addresses[-1]].name)
    )
    kind = _ARRAY if index in _ARRAYS else _RECORD
    yield f"{index:04X}", {"ParameterName": heading, "ObjectType": f"0x{kind:X}", "SubNumber": len(addresses)}
    names = [found[address].name for address in addresses]
    for address, name in zip(addresses, names, strict=True):
        unique = f"{name} {address[1]}" if names.count(name) > 1 else name
        yield f"{index:04X}sub{address[1]:X}", _variable(found[address], _capital(unique), address, node)


def _variable(variable: Variable, name: str, address: Address, node: int) -> dict[str, object]:
    is_id = address == objects.EMERGENCY_ID.address or (
        address[0] in PDO_OBJECTS and not address[0] & 0x200 and address[1] == 1
    )
    value = variable.value
    default = f"$NODEID+0x{value - node:X}" if is_id else str(value) if variable.signed else f"0x{value:X}"
    limits = {"LowLimit": variable.low, "HighLimit": variable.high}
    return {
        "ParameterName": name,
        "ObjectType": f"0x{_VARIABLE:X}",
        "DataType": f"0x{_DATA_TYPES[variable.size, variable.signed]:04X}",
        # Some tools offer only rww objects for an RPDO.
        "AccessType": "rww" if variable.access == "rw" and variable.mappable else variable.access,
        "DefaultValue": default if variable.size else _text(variable),
        **{key: limit for key, limit in limits.items() if limit is not None},
        "PDOMapping": int(variable.mappable),
    }


def _pdo_name(index: int) -> str | None:
    if index not in PDO_OBJECTS:
        return None
    pdo = objects.Pdo(index < 0x1800, index & 0x1FF)
    return f"{pdo} {'mapping' if index & 0x200 else 'communication'} parameter"


def _text(variable: Variable) -> str:
    """The profile's name is the user's, and must not end a line or begin a comment."""
    return "".join(
        each if each.isprintable() and each not in ";%" else " " for each in variable.text.decode()
    )


def _capital(name: str) -> str:
    return name[:1].upper() + name[1:]
