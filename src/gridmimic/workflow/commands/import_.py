"""`gridmimic import`: market downloads and meter exports to a profile."""

import argparse
import sys
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions, flag
from gridmimic.data.importing.output import check_profile_path, csv_bytes, write_profile

_DESCRIPTION = """\
Turn market downloads and meter exports into one profile. Files from AEMO, NEMOSIS, OpenNEM,
ENTSO-E, SMARD and Open Power System Data need no flag, nor do NEM12 and Green Button files, nor
tables (CSV, Excel, JSON, XML, Parquet, Feather) with names such as 'Load (kW)'. A summary goes to
standard error."""

_EPILOG = """\
COLUMNS is NAME[+NAME...][:UNIT], where * in a name stands for any text, or 'none':
  --load Verbrauch:kWh        energy per interval (W, kW, MW, Wh, kWh, MWh)
  --load Meter:kWh-total      a meter's running total
  --pv 'Inv*_AC:W'            the sum of several columns
  --pv Roof:-kW               with its sign turned
  --wind VIC1-WIND:1500kWp    fractions of a capacity
  --price Spot:EUR/MWh        any currency per kWh or MWh, or ct/kWh
  --sell-price 0.08           one price per kWh at all times"""

# field of ImportOptions: (placeholder, help)
_FLAGS = {
    "load": ("COLUMNS", "the load"),
    "pv": ("COLUMNS", "PV power"),
    "wind": ("COLUMNS", "wind power"),
    "price": ("COLUMNS", "the price of buying"),
    "sell_price": ("COLUMNS", "the price of selling"),
    "load_forecast": ("COLUMNS", "the load that was forecast for each row's time"),
    "renewable_forecast": ("COLUMNS", "the same for PV and wind together"),
    "where": ("COLUMN=VALUE", "keep only such rows; * stands for any text; may be repeated"),
    "start": ("DATE", "the first day of a file that has no year or no dates: 2025-01-01"),
    "file_timezone": ("ZONE", "the clock that the stamps are really on, whatever they claim"),
    "region": ("NAME", "the region, where files hold several: VIC1, DE"),
    "timezone": ("ZONE", "of the profile, and of stamps that state none: Europe/Berlin, UTC+10"),
    "step": ("STEP", "resample, keeping energy: 15min, 1h (default: the finest in the data)"),
    "time": ("COLUMN", "the time column, or its parts: Date+Time, Month+Day+Hour"),
    "stamps": ("start|end", "which end of its interval a stamp marks, where a file does not say"),
    "date_order": ("ORDER", "day-first, month-first or year-first, where no other date says"),
    "decimal": ("point|comma", "how to read 1.234, where no other value says"),
    "encoding": ("NAME", "of text that is not Unicode (default: cp1252)"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridmimic import",
        usage="gridmimic import FILE... [--out PROFILE] [FLAGS]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="file, folder or zip")
    parser.add_argument(
        "--out", metavar="PROFILE", type=Path, help=".csv or .parquet (default: standard output)"
    )
    parser.add_argument(
        "--keep",
        action="append",
        metavar="COLUMN",
        help="an extra column, such as a weather forecast; * stands for any text; may be repeated "
        "(default: those of a table with `time` and `load_kw`)",
    )
    for name, (placeholder, text) in _FLAGS.items():
        action = "append" if name == "where" else "store"
        parser.add_argument(flag(name), action=action, metavar=placeholder, help=text)
    return parser


def main(argv: list[str]) -> None:
    arguments = _parser().parse_intermixed_args(argv)
    arguments.where = tuple(arguments.where) if arguments.where else None
    options = ImportOptions(**{name: getattr(arguments, name) for name in _FLAGS})
    out: Path | None = arguments.out
    if out is not None:
        check_profile_path(out)
        if out.resolve() in {file.resolve() for file in arguments.files}:
            raise InputError(f"{out}: --out would overwrite a file that is being imported")
    imported = import_files(arguments.files, options, arguments.keep)
    print(*imported.summary, sep="\n", file=sys.stderr)
    if out is None:
        sys.stdout.buffer.write(csv_bytes(imported.table))
    else:
        write_profile(imported.table, out)
