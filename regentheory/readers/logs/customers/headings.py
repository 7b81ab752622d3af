"""What the headings of a table of customers say."""

from regentheory.readers.tables.headings import UNITS, key, log_role, mentions_time, role, words_of
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.records import named_headings
from regentheory.readers.tables.table import Header, Table

CUSTOMER_ROLES = ("arrival", "departure", "run", "reward")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CIW_COLUMNS = _words(
    "id_number customer_class original_customer_class node arrival_date waiting_time service_start_date service_time "
    "service_end_date time_blocked exit_date destination queue_size_at_arrival queue_size_at_departure server_id "
    "record_type"
)
_CUSTOMERS = _words("customer cust job patient client caller call order ticket request packet task entity kunde")
_BESIDE = _words("time times t ts timestamp date datetime epoch clock at on of check checked system") | UNITS
# For each role, the words that name it, and those that count only if none of the first is there.
_ENDS = {
    "arrival": (
        _words("arrival arrive arrived arrives arr ankunft ankunftszeit arrivee llegada chegada arrivo aankomst"),
        _words("arrivals enter entered entry in checkin admission admitted submit submitted enqueued created joined"),
    ),
    "departure": (
        _words("departure depart departed departs dep exit exited leave leaves left abgang salida partida vertrek"),
        _words("departures end ended ende fin finish finished completion completed done out checkout discharge "
               "discharged closed resolved"),
    ),
}  # fmt: skip
_NODES = _words("node station stage")
_KINDS = _NODES | _words("class type priority category server outcome status")
_RUNS = _words("run replication replicate rep trial seed episode")
_SYSTEMS = _words("scenario strategy policy design system experiment config configuration variant model")
_NUMBERS = _words("id number no nr num name index")


def ends_among(header: Header, columns: list[int], name: str) -> list[int]:
    """Those of the columns whose headings say best that they hold the "arrival", or the "departure"."""
    for own in _ENDS[name]:
        beside = _BESIDE | _CUSTOMERS | ({"service"} if name == "departure" else set())
        if found := [k for k in columns if _says(header.cells[k], own, beside)]:
            return found
    return []


def _says(heading: str, own: frozenset[str], beside: frozenset[str]) -> bool:
    words = words_of(heading)
    return bool(words & own) and words <= own | beside and not {"in", "system"} <= words


def plainly_names_an_end(heading: str) -> bool:
    """Whether it has a word such as `arrival`, and not just one such as `created`, which heads other things too."""
    return any(words_of(heading) & plain for plain, _ in _ENDS.values())


def names_customers(heading: str) -> bool:
    """Whether the column tells customers apart."""
    return _says(heading, _CUSTOMERS, _NUMBERS) or key(heading) in ("id", "id number")


def names_nodes(heading: str) -> bool:
    """Whether it says which node of a network was visited."""
    return _says(heading, _NODES, _NUMBERS)


def names_kinds(heading: str) -> bool:
    """Whether it sorts customers who share one system, so that all of them count toward its being empty."""
    return heading in CIW_COLUMNS or _says(heading, _KINDS, _CUSTOMERS | _NUMBERS)


def names_runs(heading: str) -> bool:
    """Whether it tells independent runs apart."""
    return _says(heading, _RUNS, _NUMBERS)


def names_systems(heading: str) -> bool:
    """Whether it tells systems apart, which must not be blended."""
    return _says(heading, _SYSTEMS, _NUMBERS)


def customers_header(table: Table) -> Header | None:
    """The headings, if the table has a row for each customer."""
    options = table.options
    if table.derived or options.columns.get("state") or () in map(options.columns.get, _ENDS):
        return None
    if table.headings is None and not table.head:
        return None
    header = table.header(lambda row: _score(row, options))
    if header is None and any(name in options.columns for name in _ENDS):
        return table.positional_header()
    return header


def _score(row: Header, options: TableOptions) -> int:
    columns = list(range(min(len(row.cells), 1_000)))
    arrivals, departures = (ends_among(row, columns, name) for name in _ENDS)
    if named := named_headings(row, options, _ENDS):
        return 2 * named
    if not (arrivals and departures) or "state" in map(role, row.cells):
        return 0
    if words_of(row.cells[arrivals[0]]) & _ENDS["arrival"][0]:
        return 1
    # Words such as entry and exit, or arrivals and departures, may also stand beside the state in a log.
    others = [row.cells[k] for k in columns if k not in arrivals + departures and row.cells[k]]
    if log_role(row.cells[arrivals[0]]) is None and key(row.cells[arrivals[0]]) != "arrivals":
        return int(not any(log_role(cell) == "state" for cell in others))
    are_plain = (names_customers(cell) or names_runs(cell) or mentions_time(cell) for cell in others)
    return int(all(are_plain) and "time" not in map(role, others))
