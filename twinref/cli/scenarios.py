"""twinref scenarios"""

import sys


def scenarios(name: str | None = None, /) -> None:
    """List the shipped scenarios, or print one to start your own from.

    Args:
        name: The scenario to print.
    """
    from twinref.config.scenario.load import shipped_path, shipped_scenarios
    from twinref.lab.report.tables import print_table

    if name:
        print(shipped_path(name).read_text(encoding="utf-8"), end="")
    elif sys.stdout.isatty():
        print_table(["Scenario", "Channel"], shipped_scenarios().items())
        print("\nThese channels are illustrative, not measured. `twinref fit` models a link of your own.")
    else:
        for key, description in shipped_scenarios().items():
            print(f"{key}\t{description}")
