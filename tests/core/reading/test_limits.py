"""Files that would unpack to far more than they hold are refused, in a process with little memory."""

import json
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import openpyxl
import pytest

pytestmark = pytest.mark.slow

pytest.importorskip("resource")

#: The readers are loaded first, and may then take 600 MB more.
UNDER_A_CAP = """
import json, resource, sys
import lapsekit, python_calamine
from pathlib import Path
lapsekit.read("sound.csv")
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 600 * 2**20,) * 2)
messages = {}
for name in sys.argv[1:]:
    try:
        lapsekit.read(name)
    except lapsekit.InputError as error:
        messages[name] = str(error)
print(json.dumps(messages))
"""
LAUGHS = (
    '<?xml version="1.0"?><!DOCTYPE XTbML [<!ENTITY a0 "ha">'
    + "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(10))
    + "]><XTbML>&a10;</XTbML>"
)


def deflated_zeros(mebibytes):
    """One block repeated, since packing them all would take long."""
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)
    return block * mebibytes + packer.flush()


def zip_of_zeros(name, members, stated_size, more=()):
    """Each member unpacks to 2 GB, whatever size it states."""
    with zipfile.ZipFile(name, "w") as archive:
        for member in more:
            archive.writestr(member, "")
        for member in members:
            archive.writestr(member, deflated_zeros(2000))
            entry = archive.getinfo(member)
            entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, stated_size


@pytest.mark.skipif(sys.platform != "linux", reason="It reads its own size from /proc.")
def test_refusals_under_a_cap_on_memory():
    Path("sound.csv").write_text("issue_date,exit_date,status\n2020-01-01,,active\n")
    zip_of_zeros("bomb.zip", ["a.csv"], 2000 * 2**20)
    zip_of_zeros("large.zip", ["a.csv", "b.csv", "c.csv"], 2000 * 2**20)
    zip_of_zeros("lying.zip", ["a.csv"], 1000)
    zip_of_zeros("bomb.xlsx", ["xl/worksheets/sheet1.xml"], 2000 * 2**20, ["[Content_Types].xml"])
    zip_of_zeros("lying.xlsx", ["xl/worksheets/sheet1.xml"], 1000, ["[Content_Types].xml"])
    Path("bomb.csv.gz").write_bytes(
        b"\x1f\x8b\x08" + bytes(7) + deflated_zeros(2000) + struct.pack("<II", 0, 0)
    )
    with zipfile.ZipFile("many.zip", "w") as archive:
        for number in range(2001):
            archive.writestr(f"{number}.csv", "")
    with zipfile.ZipFile("bzip2.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.write("sound.csv")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("corner.xlsx")
    Path("laughs.xml").write_text(LAUGHS)
    Path("outside.xml").write_text(
        '<!DOCTYPE XTbML [<!ENTITY e SYSTEM "sound.csv">]><XTbML>&e;</XTbML>'
    )
    Path("long.xml").write_text("<XTbML>" + "<a/>" * 5_000_000)
    expected = {
        "bomb.zip": "limit of 200 times its size",
        "large.zip": "limit of 4 GB",
        "lying.zip": "cannot be read as a zip file",
        "bomb.xlsx": "limit of 200 times its size",
        "lying.xlsx": "cannot be read as a zip file",
        "bomb.csv.gz": "limit of 200 times its size",
        "many.zip": "limit of 2,000 members",
        "bzip2.zip": "unusual method",
        "corner.xlsx": "limit of 100,000,000 cells",
        "laughs.xml": "entities",
        "outside.xml": "entities",
        "long.xml": "limit of 16 MB",
    }
    ran = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *expected], capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    messages = json.loads(ran.stdout)
    assert {
        name: part for name, part in expected.items() if part not in messages.get(name, "")
    } == {}
