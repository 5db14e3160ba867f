import pytest

from twinref.core.channel.link.pattern import parse_pattern, read_pattern
from twinref.core.video.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        "001101",
        "0\r\n0\r\n1\r\n1\r\n0\r\n1\r\n",
        "0\r0\r1\r1\r0\r1",
        "# run 1, café\n\n0, 0, 1  # 10 s\n1 0\t1;\n",
        "[0, 0, 1, 1, 0, 1]",
    ],
)
def test_any_layout_and_encoding(tmp_path, text, encoding):
    (tmp_path / "loss.txt").write_bytes(text.encode(encoding))
    assert str(read_pattern(tmp_path / "loss.txt")) == "001101"


def test_zero_can_mark_the_loss_and_a_likely_mix_up_is_pointed_out():
    assert str(parse_pattern("1110", lost=0)) == "0001"
    assert parse_pattern("1110", lost=0).warning() is None
    assert parse_pattern("1100").warning() is None
    assert "75.0%" in parse_pattern("1110").warning()


def test_figures_and_looping():
    pattern = parse_pattern("0111001000")
    assert pattern.describe() == "10 entries, 40.0% lost, mean burst 2.0"
    assert [index for index in range(10, 20) if pattern.lost(index)] == [11, 12, 13, 16]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"# 1\n", "empty"),
        (b"01\n02\n", "line 2 has '2'"),
        (b"0.05", "has '.'"),
        (b"0,,1", "empty cell"),
        (b"0\n#N/A\n1", "line 2"),
        (b"01\n\xe9", "line 2"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, message):
    (tmp_path / "loss.txt").write_bytes(content)
    with pytest.raises(InputError, match=rf"loss\.txt: .*{message}"):
        read_pattern(tmp_path / "loss.txt")


@pytest.mark.parametrize(
    "text",
    [
        "Lost\n0\n0\n1\n1\n0\n1",
        "Run 3, on the roof\n\npacket;Is lost;ms\n1;0;5\n2;0;5\n3;1;\n;;\n4;1;\n5;0;7\n6;1;",
        '"lost"\nFALSE\nFALSE\nTRUE\nTrue\n0.0\n1.0',
    ],
)
def test_tables_with_a_header(text):
    assert str(parse_pattern(text)) == "001101"


def test_a_column_of_arrivals_is_not_taken_for_losses():
    with pytest.raises(InputError, match="--lost-symbol 0"):
        parse_pattern("packet,received\n1,1\n2,0")
    assert str(parse_pattern("packet,received\n1,1\n2,0", lost=0)) == "01"


def test_a_list_of_frame_numbers_is_pointed_out(caplog):
    for text in ("0, 1, 1", "0011 0100", "1000 1000", "0,1"):
        parse_pattern(text)
    assert not caplog.text
    assert str(parse_pattern("10, 11, 100")) == "1011100"
    assert "--lose-frames" in caplog.text
    with pytest.raises(InputError, match="--lose-frames"):
        parse_pattern("3\n7\n12")
