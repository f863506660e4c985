"""Timetables."""

import datetime
import json

import pytest
from click.testing import CliRunner

from gpuedge import GpuEdgeWarning, InputError, read_graph
from gpuedge._cli import main
from tests.helpers.files import read, triples, zipped

FEED = {
    "stop_times.txt": """trip_id,arrival_time,departure_time,stop_id,stop_sequence
early,7:20:00,7:20:00,C,10
early,6:50:00,6:50:00,007,1
early,,,B,2
night,24:30:00,24:30:00,C,1
night,24:40:00,24:40:00,007,2
metro,00:00:00,00:00:00,B,1
metro,00:15:00,00:15:00,C,2
metro,00:20:00,00:20:00,D,3
""",
    "frequencies.txt": "trip_id,start_time,end_time,headway_secs\nmetro,06:00:00,07:00:00,600\n",
    "trips.txt": "route_id,service_id,trip_id\n1,week,early\n1,end,night\n2,week,metro\n",
    "calendar.txt": """service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date
week,1,1,1,1,1,0,0,20240501,20240531
end,0,0,0,0,0,1,0,20240501,20240531
""",  # noqa: E501
    "calendar_dates.txt": "service_id,date,exception_type\nweek,20240501,2\nend,20240510,1\n",
    "stops.txt": """stop_id,stop_name,stop_lat,stop_lon
D,"Dock, east",50.3,8
007,Airport,50.0,8
B,Bridge,50.1,8
C,Castle,50.2,8
E,Unused,,
""",
    "agency.txt": "agency_name\nBuses\n",
}
WEEKDAY = {("007", "B", 1), ("B", "C", 7), ("C", "D", 6)}
NIGHT = {("C", "007", 1)}


@pytest.mark.parametrize(
    ("options", "edges"),
    [
        ({}, WEEKDAY | NIGHT),
        ({"day": "2024-05-02"}, WEEKDAY),
        ({"day": datetime.date(2024, 5, 4)}, NIGHT),
        ({"day": 20240510}, WEEKDAY | NIGHT),
        ({"day": "Wednesday"}, WEEKDAY),
        ({"day": "fri"}, WEEKDAY | NIGHT),
        ({"hours": (7, 9)}, {("B", "C", 1), ("C", "D", 1)}),
        ({"hours": "6:10-6:30"}, {("B", "C", 2), ("C", "D", 2)}),
        ({"hours": "23-1"}, NIGHT),
        ({"hours": (24, 26)}, NIGHT),
        ({"hours": (0, 24)}, WEEKDAY | NIGHT),
    ],
)
def test_trips_between_consecutive_stops(options, edges):
    assert set(triples(read(zipped(FEED), **options))) == edges


def test_a_folder_a_file_and_the_command(tmp_path):
    for name, text in FEED.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    for path in (tmp_path, tmp_path / "stop_times.txt"):
        graph = read_graph(path)
        places = dict(zip(graph.vertex_names, graph.coordinates[:, 1], strict=True))
        assert places == {"Airport": 50, "Bridge": 50.1, "Castle": 50.2, "Dock, east": 50.3}
    words = ["cluster", str(tmp_path), "-k", "1", "--day", "monday", "--hours", "7-9"]
    assert json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout)["edges"] == 2
    assert "on Monday 2024-05-06, 07:00 to 09:00" in CliRunner().invoke(main, words).stdout
    assert read_graph(path, source="trip_id", target="stop_id").n_edges == 8


@pytest.mark.parametrize(
    ("name", "old", "new", "options", "cause"),
    [
        ("agency.txt", "", "", {"day": "2024-05-01"}, "from 2024-05-01 to 2024-05-31"),
        ("agency.txt", "", "", {"day": "someday"}, "day must be a date"),
        ("agency.txt", "", "", {"hours": "7"}, "hours must be two times"),
        ("agency.txt", "", "", {"hours": (12, 13)}, "no trip departs"),
        ("stop_times.txt", "C,10", "C,2", {}, "line 4: .* twice"),
        ("stop_times.txt", "C,10", "C,x", {}, "line 2: the stop_sequence 'x'"),
        ("stop_times.txt", ",B,2", ",,2", {}, "line 4: .* 1 rows .*--skip-incomplete"),
        ("stop_times.txt", "0,7:20:00", "0,7.20", {"hours": "7-9"}, "line 2: .* not a time"),
        ("stop_times.txt", "0,6:50:00", "0,", {"hours": "7-9"}, "line 3: .* needs a departure"),
        ("stop_times.txt", "stop_id", "halt", {}, "no column 'stop_id'"),
        ("frequencies.txt", "600", "0", {}, "frequencies.txt: line 2: .* headway"),
        ("trips.txt", "metro", "tram", {"day": "monday"}, "lacks 1 trips, such as 'metro'"),
        ("calendar.txt", "20240531", "31.5.", {"day": "monday"}, "calendar.txt: line 2: .* date"),
    ],
)
def test_faults_name_their_file_and_line(name, old, new, options, cause):
    with pytest.raises(InputError, match=cause):
        read(zipped(FEED | {name: FEED[name].replace(old, new)}), **options)


@pytest.mark.parametrize(
    ("name", "old", "notice"),
    [
        ("frequencies.txt", "metro", "1 rows of frequencies.txt"),
        ("trips.txt", "end", "no calendar has the services 'END'"),
    ],
)
def test_ids_that_match_nothing_get_a_notice(name, old, notice):
    with pytest.warns(GpuEdgeWarning, match=notice):
        read(zipped(FEED | {name: FEED[name].replace(old, old.upper())}), day="friday")
