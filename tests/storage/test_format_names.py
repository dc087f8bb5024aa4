"""The names in saved files outlive the names in the code.

``format_names.json`` has each stored class's name, with its keys if they are a dataclass's fields.
``python -m tests.storage.test_format_names`` adds new ones to it, and removes none.
"""

import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import bayes_ss as bs
from bayes_ss.storage.stored import CLASSES

RECORD = Path(__file__).with_name("format_names.json")


def names_in_the_code():
    for name in bs.__all__:  # a class is known to storage once it has been imported
        getattr(bs, name)
    return {
        name: [f.name.lstrip("_") for f in fields(kind) if f.init] if is_dataclass(kind) else []
        for name, kind in sorted(CLASSES.items())
        if name in bs.__all__ or not kind.__subclasses__()  # a mere base is in no file
    }


def test_no_stored_name_or_key_is_lost_or_unrecorded():
    recorded = {name: set(keys) for name, keys in json.loads(RECORD.read_text()).items()}
    assert {name: set(keys) for name, keys in names_in_the_code().items()} == recorded


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, keys in names_in_the_code().items():
        record[name] = list(dict.fromkeys([*record.get(name, []), *keys]))
    lines = (f"{json.dumps(name)}: {json.dumps(keys)}" for name, keys in sorted(record.items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
