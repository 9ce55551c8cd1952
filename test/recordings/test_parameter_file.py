"""Parameter files: any usual form, whose node they name, and their limits."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mekf_ros.errors import InputError
from mekf_ros.parameters.file import parse_assignment, read_parameter_file
from mekf_ros.parameters.settings import load_settings

BODY = "  ros__parameters:\n    mode: robot\n    mag_stddev: 0.001\n    use_mag: false\n"
CLEAN = "/**:\n" + BODY
VALUES = {"mode": "robot", "mag_stddev": 0.001, "use_mag": False}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("yaml") / "parameters.yaml"

    def saved(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        ("# 5°\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("0.001", "0,001"),
        CLEAN.upper(),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        f"%YAML 1.1\n---\n{CLEAN}---\n",
        CLEAN + "    mode: robot\n",
        "other:\n  ros__parameters: &a {x: 1}\n" + CLEAN,
        "/**:\n  ros__parameters:\n    <<: {mode: robot, use_mag: on}\n    mag_stddev: .001\n"
        "    use_mag: off",
    ],
)
def test_forms(content, saved):
    assert read_parameter_file(saved(content)) == VALUES


@pytest.mark.parametrize(
    ("key", "node", "matches"),
    [
        ("mekf", None, True),
        ("/rover/mekf", None, True),
        ("imu_filter", None, True),
        ("mekff", None, False),
        ("/rover/mekf", "/rover/mekf", True),
        ("/*/mekf", "/rover/mekf", True),
        ("/**/mekf", "/mekf", True),
        ("/rover/**", "/rover/left/mekf", True),
        ("attitude", "/attitude", True),
        ("imu_filter", "/rover/attitude", True),
        ("/**/imu_filter_madgwick", "/rover/mekf", True),
        ("mekf", "/rover/mekf", False),
        ("/*/mekf", "/mekf", False),
        ("/boat/imu_filter", "/rover/mekf", False),
    ],
)
def test_node_names(key, node, matches, saved):
    path = saved(f"{key}:\n{BODY}")
    if matches:
        assert read_parameter_file(path, node) == VALUES
    else:
        with pytest.raises(InputError, match=r"gives no parameters.*Rename"):
            read_parameter_file(path, node)


def test_the_closest_name_wins_and_a_stray_section_is_reported(saved, caplog):
    path = saved(
        "rover: {mekf: {ros__parameters: {altitude: 1, qos_overrides: {/tf: {depth: 5}}}}}\n"
        "/**: {ros__parameters: {altitude: 2, gain: 2}}\n"
        "mkef: {ros__parameters: {altitude: 3}}\n"
        "camera: {ros__parameters: {exposure: 3}}\n"
    )
    expected = {"altitude": 1, "gain": 2, "qos_overrides./tf.depth": 5}
    assert read_parameter_file(path, "/rover/mekf") == read_parameter_file(path) == expected
    assert "mkef" in caplog.text and "camera" not in caplog.text


LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(20))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} {{b: *a{n}}}\n" for n in range(100))
REFUSED = {
    "line 6: 'mode' is given twice": CLEAN + "    mode: spacecraft\n",
    "'mode' is given twice; keep": CLEAN + "    MODE: spacecraft\n",
    "different parameters for /a/mekf, /b/mekf": f"a/mekf:\n{BODY}b/mekf:\n{BODY}    gain: 1\n",
    "'mode' must stand under a node name": "mode: robot\n",
    "two underscores": CLEAN.replace("ros__", "ros_"),
    "needs a node name": "ros__parameters: {mode: robot}",
    "holds no parameters": "# nothing\n",
    "spaces, not tabs": CLEAN.replace("    ", "\t"),
    "second YAML document": f"{CLEAN}---\n{CLEAN}",
    "tag .* is not allowed": CLEAN + "    gain: !!python/object/apply:os.getcwd []\n",
    "must be a number, not '1,000'": CLEAN + "    altitude: 1,000\n",
    "must be a number, not '1:30'": CLEAN + "    altitude: 1:30\n",
    "refers to nothing": "a: &a [*a]",
    "limit of 200000 values": LAUGHS,
    "limit of 32 levels": CHAIN,
    "nested deeper|nesting depth": "[" * 100_000,
    "limit of 4194304 characters": "#" * (5 << 20),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusal(cause, saved):
    with pytest.raises(InputError, match=cause):
        load_settings(saved(REFUSED[cause]))


def test_assignments():
    assert parse_assignment("initial_bias:=[0, 1e-3, -.5]") == ("initial_bias", [0, 0.001, -0.5])
    assert parse_assignment("fixed_frame:='010'") == ("fixed_frame", "010")
    with pytest.raises(InputError, match="NAME:=VALUE"):
        parse_assignment("use_mag")


PIECES = st.sampled_from(
    [
        *"\n\t :-[]{},#'\"|>?%\0",
        "&a ",
        "*a",
        "<<: ",
        "!!int ",
        "! ",
        "1e999",
        ".nan",
        "---\n",
        "9" * 5000,
    ]
) | st.text(max_size=3)


@settings(max_examples=300)
@given(edits=st.lists(st.tuples(st.integers(0, 110), st.integers(0, 8), PIECES), max_size=4))
def test_fuzz(edits, saved):
    text = CLEAN + "    initial_bias: [0, 0, 0.1]\n"
    for at, removed, piece in edits:
        text = text[:at] + piece + text[at + removed :]
    with suppress(InputError):
        assert load_settings(saved(text)).mag_stddev > 0
