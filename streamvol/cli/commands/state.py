"""`streamvol state`: back up, repair or thin out a daemon's state folder."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamvol_connectors.errors import InputError, check_choice


def state(
    action: Annotated[str, Argument(metavar="backup|repair|forget", show_default=False)],
    names: Annotated[list[str] | None, Argument(metavar="[TARGET | SYMBOL...]", show_default=False)] = None,
    state_dir: Annotated[Path | None, Option(metavar="DIR", help="By default that of `run`.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="Settings that name the folder.")] = None,
    name: Annotated[str | None, Option(help="The daemon's name, for its default folder.")] = None,
) -> None:
    """Back up or repair the daemon's state, or forget symbols.

    `backup TARGET` copies it to a new file or folder, also while the daemon runs.

    `repair` sets damaged records aside and keeps the rest.

    `forget SYMBOL...` deletes symbols and their history. It takes patterns such as 'okx:*-250926'.
    """
    from streamvol.runners.daemon.storage.upkeep import back_up, forget
    from streamvol.runners.shared.settings import load_settings

    check_choice("the action", action, ("backup", "repair", "forget"))
    directory = state_dir or load_settings(config, name=name).state_path
    match action, names or []:
        case "backup", [target]:
            print(f"Copied the state to {back_up(directory, Path(target))}")
        case "forget", [_, *_] as patterns:
            print(*(f"Forgot {symbol}" for symbol in forget(directory, patterns)), sep="\n")
        case "repair", []:
            _repair(directory)
        case _:
            raise InputError("write `state backup TARGET`, `state repair` or `state forget SYMBOL...`")


def _repair(directory: Path) -> None:
    from streamvol.runners.daemon.storage.repair import repair

    if not (found := repair(directory)).kept_in:
        print("Nothing is damaged.")
        return
    for table, count in found.records.items():
        print(f"Set aside {count:,} damaged record{'s' * (count > 1)} of the table {table}.")
    if found.lost_entries or found.records["journal"]:
        print("The ticks of the journal's damaged entries are lost.")
    for symbol in found.restarted:
        print(f"{symbol} will warm up afresh, and keeps its history.")
    print(f"The damaged database is kept in {found.kept_in}")
