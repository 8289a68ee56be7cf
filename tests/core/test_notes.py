"""Notes keep their fields through ranking, merging, pickling and saving."""

import json
import pickle

from bayesdeg.core.notes import Note, Severity, from_json, merged, ranked, to_json

FAR = Note("reach", Severity.OF_ONE_MODEL, "Far.")
EARLY, LATE = (Note("crossings", Severity.GRAVE, text, "Look.") for text in ("Early.", "Late."))


def fields(note):
    return note.code, note.severity, note.text, note.cure, str(note)


def test_the_gravest_is_first_and_a_plain_sentence_is_a_caution():
    assert ranked([FAR, "Odd.", EARLY, FAR]) == ["Early. Look.", "Odd.", "Far."]
    assert ranked([FAR, "Odd."], Severity.CAUTION) == ["Odd."]


def test_notes_of_one_code_are_merged_with_each_cure_once():
    assert merged(ranked([EARLY, "Odd.", "Odder.", LATE])) == ["Early. Late. Look.", "Odd.", "Odder."]


def test_a_note_is_kept_whole():
    assert fields(pickle.loads(pickle.dumps(EARLY))) == fields(EARLY)
    assert fields(from_json(to_json({"record": {"cautions": [EARLY]}}))["record"]["cautions"][0]) == fields(EARLY)


def test_a_file_with_codes_alone_gets_their_severities():
    saved = json.dumps({"notes": ["Flat.", "Far."], "note_codes": {"Flat.": "no_trend", "Far.": "reach_in_time"}})
    assert [note.severity for note in from_json(saved)["notes"]] == [Severity.GRAVE, Severity.OF_ONE_MODEL]
