"""Case files as editors save them, and changes by dotted key."""

import datetime

import pandas as pd
import pytest

import vppdecomp
from vppdecomp.errors import InputError, suggest
from vppdecomp.formats.toml.document import apply_overrides, parse_override, read_document

TEXT = 'model = "vpp"\ncurrency = "€"  # Süd\n\n[risk]\nweight = 0.5\n'
DOCUMENT = {
    "scenarios": {"price": "p.csv"},
    "thermal": [{"name": "gas", "fuel": {"price": 1}}],
    "battery": [{"name": "lead", "count": 1}, {"name": "nimh", "count": 2}],
}


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_notepad_saves_work(tmp_path, codec, line_end):
    (path := tmp_path / "case.toml").write_bytes(TEXT.replace("\n", line_end).encode(codec))
    assert read_document(path) == {"model": "vpp", "currency": "€", "risk": {"weight": 0.5}}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("name = “gas”", "curly quotes"),
        (r'file = "C:\Users\me\price.csv"', "in place of"),
        (r'file = "data\new.csv"', "in place of"),
        ("level = 0,95", "decimal point"),
        ("level = .95", "digit on each side"),
        ("level\xa0= 1", "non-breaking"),
        ("share = 5 %", "0.05"),
        ("on = True", "lower case"),
        ("bidding = curve", "quotes"),
        ("weight = 1", "given twice"),
    ],
)
def test_a_slip_is_named_with_its_line_and_fix(tmp_path, line, hint):
    (path := tmp_path / "case.toml").write_text(f"{TEXT}{line}\nlast = 1\n", encoding="utf-8")
    with pytest.raises(InputError, match=rf"case\.toml: line 6.*{hint}"):
        read_document(path)


DEEP = ".".join(["b"] * 2000)


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000,
        "a = " + "[" * 300 + "]" * 300,
        f"[{DEEP}]",
        f"[[{DEEP}]]",
        f"a = {{ {DEEP} = 1 }}",
        " . ".join(["'b'"] * 500_000) + " = 1",
        ".".join([r'"\""'] * 1500) + " = 1",
        "a = " + f"{{ {DEEP[:99]} = " * 40 + "1" + "}" * 40,
    ],
    ids=range(8),
)
def test_endless_nesting_is_a_clean_fault(tmp_path, text):
    (path := tmp_path / "case.toml").write_text(f'model = "vpp"\n{text}')
    with pytest.raises(InputError, match=r"case\.toml: .*too deeply nested"):
        vppdecomp.load_case(path)


@pytest.mark.parametrize("text", [f"{DEEP}=1", f"a={{{DEEP}=1}}", "a=" + "[" * 300 + "]" * 300], ids=range(3))
def test_endless_nesting_in_an_override_is_a_short_fault(text):
    with pytest.raises(InputError, match="too deeply nested") as refusal:
        apply_overrides(DOCUMENT, dict([parse_override(text)]))
    assert len(str(refusal.value)) < 200


def test_a_dictionary_that_holds_itself_is_a_clean_fault():
    settings = {"model": "vpp"}
    settings["risk"] = settings
    with pytest.raises(InputError, match="risk: is too deeply nested"):
        vppdecomp.make_case(settings)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k=0.4", 0.4),
        ("k = curve", "curve"),
        ('k="7"', "7"),
        ("k=True", True),
        ("k=[1, 2]", [1, 2]),
        ('k={Name="WEST"}', {"Name": "WEST"}),
        ("k=2025-03-30", datetime.date(2025, 3, 30)),
        ("k=a=b.csv", "a=b.csv"),
        ("k=1#2.csv", "1#2.csv"),
    ],
)
def test_a_value_is_toml_with_optional_quotes(text, value):
    assert parse_override(text) == ("k", value)


@pytest.mark.parametrize("text", ["risk.weight", "=1", "k={Name=WEST}"])
def test_a_malformed_override_is_refused(text):
    with pytest.raises(InputError, match="--set"):
        parse_override(text)


@pytest.mark.parametrize(
    ("key", "counts"),
    [("battery.1.count", [1, 9]), ("battery.lead.count", [9, 2]), ("battery.*.count", [9, 9])],
)
def test_items_are_addressed_by_position_name_or_star(key, counts):
    assert [battery["count"] for battery in apply_overrides(DOCUMENT, {key: 9})["battery"]] == counts
    assert [battery["count"] for battery in DOCUMENT["battery"]] == [1, 2]


def test_overrides_extend_references_and_create_tables():
    frame = pd.DataFrame({"a": [1.0]})
    changes = {
        "thermal.fuel.price": 3,
        'scenarios.price.filter."Load.Zone"': "W",
        "scenarios.wind": frame,
        "risk.weight": 1,
    }
    result = apply_overrides(DOCUMENT, changes)
    assert result["thermal"] == [{"name": "gas", "fuel": {"price": 3}}]
    assert result["scenarios"]["price"] == {"file": "p.csv", "filter": {"Load.Zone": "W"}}
    assert result["scenarios"]["wind"] is frame
    assert result["risk"] == {"weight": 1}


def test_all_bad_keys_are_reported():
    with pytest.raises(InputError) as refusal:
        apply_overrides(
            DOCUMENT,
            {"battery.nihm.count": 1, "battery.2.count": 1, "battery.count": 1, "battery.0.count.x": 1},
        )
    assert len(refusal.value.faults) == 4
    assert "Did you mean 'nimh'" in refusal.value.faults[0]


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("min_uptime", "Did you mean 'min_up_hours'?"),
        ("minimum_down_time", "Did you mean 'min_down_hours'?"),
        ("MaxMW", "Did you mean 'max_mw'?"),
        ("ramp", "Did you mean 'ramp_mw_per_hour'?"),
        ("nmae", "Did you mean 'name'?"),
        ("mw_limit", "Choose from: name, risk"),
        ("hours", "Did you mean 'min_up_hours' or 'min_down_hours'?"),
        ("grid", "Choose from: name, risk"),
        ("", "Choose from: name, risk"),
    ],
)
def test_a_suggestion_goes_by_spelling_and_then_by_words(typed, advice):
    keys = "name risk min_mw max_mw ramp_mw_per_hour min_up_hours min_down_hours"
    assert suggest(typed, keys.split()).startswith(advice)
