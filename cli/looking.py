"""`inspect` and `plugins`."""

import lapsekit
from lapsekit.basics.text import number
from lapsekit.cli.options import File, Reading, reads_data
from lapsekit.flags import AsJson
from lapsekit.terminal import say, show_findings, show_json, show_table, working


@reads_data
def inspect(file: File, reading: Reading, as_json: AsJson = False) -> None:
    """Show how a file is read, and what is doubtful in it."""
    with working(f"Reading {file.name}"):
        data = lapsekit.inspect(file, **reading.settings())
    if as_json:
        show_json(data)
        return
    say(
        f"{data['file']}: {data['kind']}, {data['rows']:,} rows, {data['start']} to {data['end']}",
        "bold",
    )
    counts = {"in force": data["in_force"], **data["exits"]}
    say(", ".join(f"{name} {number(count)}" for name, count in counts.items() if count is not None))
    say()
    withheld = {f["column"] for f in data["findings"]} - set(data["covariates"])
    rows = [
        (
            c["header"],
            c["role"]
            or ("left out" if {c["header"], f"{c['header']}_"} & withheld else "covariate"),
            c["read_as"],
        )
        for c in data["columns"]
    ]
    show_table(["column", "role", "read as"], rows, left=range(3))
    for name, span in data["market"].items():
        say(f"Market series {name}: {span['start']} to {span['end']}, last {number(span['last'])}")
    say()
    show_findings(data["findings"])
    if any(finding["severity"] == "error" for finding in data["findings"]):
        say(
            "The rows in error are not in the counts above, and they stop every other command.",
            "bold",
        )


def plugins(as_json: AsJson = False) -> None:
    """List what is installed, from where, and each model's settings."""
    with working("Loading plugins"):
        found = lapsekit.installed().summary()
    if as_json:
        show_json(found)
        return
    for model in found["models"]:
        source = f"plugin {model['plugin']}, {model['package']} {model['version']}".rstrip(", ")
        say(f"{model['name']} ({source}; needs {', '.join(model['needs'])})", "bold")
        say(f"  {model['description']}")
        for name, setting in model["settings"].items():
            default = "" if setting["default"] is None else f" = {setting['default']}"
            say(f"    {name}{default}: {setting['description']}", "dim")
    for title, key in [("Risk measures", "risk_measures"), ("Scenario rules", "scenarios")]:
        say(f"{title}: {', '.join(item['name'] for item in found[key])}")
    if found["commands"]:
        say(f"Commands: {', '.join(found['commands'])}")
