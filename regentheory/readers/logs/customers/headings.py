"""Recognising a table of customers, and the meaning of its columns, by their headings."""

from regentheory.readers.tables.headings import UNITS, key, log_role, mentions_time, role, words_of
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.records import named_headings
from regentheory.readers.tables.table import Header, Table


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The two ends of a customer's stay.
ENDS = ("arrival", "departure")
# The fields of the records that the simulator Ciw writes.
CIW_COLUMNS = _words(
    "id_number customer_class original_customer_class node arrival_date waiting_time service_start_date service_time "
    "service_end_date time_blocked exit_date destination queue_size_at_arrival queue_size_at_departure server_id "
    "record_type"
)
# These words plainly name an end of a stay.
_PLAIN_WORDS = {
    "arrival": _words(
        "arrival arrive arrived arrives arr ankunft ankunftszeit arrivee llegada chegada arrivo aankomst"
    ),
    "departure": _words(
        "departure depart departed departs dep exit exited leave leaves left abgang salida partida vertrek"
    ),
}
# These words also head other things, so they count only if no heading has a plain word.
_LOOSE_WORDS = {
    "arrival": _words(
        "arrivals enter entered entry in checkin admission admitted submit submitted enqueued created joined"
    ),
    "departure": _words(
        "departures end ended ende fin finish finished completion completed done out checkout discharge discharged "
        "closed resolved"
    ),
}
# These words may accompany the name of an end, as in "arrived at".
_TIME_WORDS = _words("time times t ts timestamp date datetime epoch clock at on of check checked system") | UNITS
# These words may accompany the name of a thing, as in "job id".
_NUMBER_WORDS = _words("id number no nr num name index")
_CUSTOMER_WORDS = _words("customer cust job patient client caller call order ticket request packet task entity kunde")
_NODE_WORDS = _words("node station stage")
_CLASS_WORDS = _NODE_WORDS | _words("class type priority category server outcome status")
_RUN_WORDS = _words("run replication replicate rep trial seed episode")
_SYSTEM_WORDS = _words("scenario strategy policy design system experiment config configuration variant model")
# Only this many cells of a row are examined to see whether it holds headings.
_MOST_HEADINGS = 1_000


def _says(heading: str, own_words: frozenset[str], other_words: frozenset[str]) -> bool:
    """Whether a heading has one of its own words, and apart from those has only the other words."""
    words = words_of(heading)
    is_time_in_system = {"in", "system"} <= words
    return bool(words & own_words) and words <= own_words | other_words and not is_time_in_system


def ends_among(header: Header, columns: list[int], end: str) -> list[int]:
    """Return those of the columns whose headings most plainly name the "arrival", or the "departure"."""
    other_words = _TIME_WORDS | _CUSTOMER_WORDS
    if end == "departure":
        other_words |= {"service"}
    plain = [column for column in columns if _says(header.cells[column], _PLAIN_WORDS[end], other_words)]
    return plain or [column for column in columns if _says(header.cells[column], _LOOSE_WORDS[end], other_words)]


def plainly_names_an_end(heading: str) -> bool:
    """Whether a heading has a word such as `arrival`, and not only one such as `created`."""
    return any(words_of(heading) & words for words in _PLAIN_WORDS.values())


def names_customers(heading: str) -> bool:
    """Whether the column tells customers apart."""
    return _says(heading, _CUSTOMER_WORDS, _NUMBER_WORDS) or key(heading) in ("id", "id number")


def names_events(heading: str) -> bool:
    """Whether the column says what kind of event each row records."""
    return _says(heading, _words("event"), _words("type kind name"))


def names_nodes(heading: str) -> bool:
    """Whether the column says which node of a network was visited."""
    return _says(heading, _NODE_WORDS, _NUMBER_WORDS)


def names_classes(heading: str) -> bool:
    """Whether the column sorts customers who share one system, so that all of them count toward its being empty."""
    return heading in CIW_COLUMNS or _says(heading, _CLASS_WORDS, _CUSTOMER_WORDS | _NUMBER_WORDS)


def names_runs(heading: str) -> bool:
    """Whether the column tells independent runs apart."""
    return _says(heading, _RUN_WORDS, _NUMBER_WORDS)


def names_systems(heading: str) -> bool:
    """Whether the column tells different systems apart, whose customers must not be mixed."""
    return _says(heading, _SYSTEM_WORDS, _NUMBER_WORDS)


def customers_header(table: Table) -> Header | None:
    """Return the headings if the table has a row for each customer, and otherwise None."""
    options = table.options
    is_ruled_out = options.columns.get("state") or any(options.columns.get(end) == () for end in ENDS)
    if table.derived or is_ruled_out or (table.headings is None and not table.head):
        return None
    header = table.header(lambda row: _heading_score(row, options))
    if header is None and any(end in options.columns for end in ENDS):
        return table.positional_header()
    return header


def _heading_score(row: Header, options: TableOptions) -> int:
    """Rate a row as the headings of a table of customers. Columns that the user named count for most."""
    named = named_headings(row, options, ENDS)
    if named:
        return 2 * named
    columns = list(range(min(len(row.cells), _MOST_HEADINGS)))
    arrivals = ends_among(row, columns, "arrival")
    departures = ends_among(row, columns, "departure")
    if not (arrivals and departures) or "state" in map(role, row.cells):
        return 0
    arrival = row.cells[arrivals[0]]
    if words_of(arrival) & _PLAIN_WORDS["arrival"]:
        return 1

    # Words such as entry and exit, or arrivals and departures, may also stand beside the state in a log of states.
    others = [row.cells[column] for column in columns if column not in arrivals + departures and row.cells[column]]
    if log_role(arrival) is None and key(arrival) != "arrivals":
        return int("state" not in map(log_role, others))
    none_could_be_state = all(names_customers(cell) or names_runs(cell) or mentions_time(cell) for cell in others)
    return int(none_could_be_state and "time" not in map(role, others))
