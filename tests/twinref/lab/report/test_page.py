import csv
from html.parser import HTMLParser

from twinref.core.video.frame import Frame
from twinref.lab.report.figures import new_figure
from twinref.lab.report.page import Page
from twinref.lab.report.tables import markdown_table, print_table, write_csv

AWKWARD = '"><script>$\\frac{$ [bold]|é&amp;'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.addresses = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_text_stays_text_and_nothing_is_loaded_from_elsewhere(tmp_path):
    figure, (axes,) = new_figure(height=1.5)
    axes.set_title(AWKWARD)
    page = Page(AWKWARD, AWKWARD)
    for add in (page.heading, page.text, page.note, page.code):
        add(AWKWARD)
    page.facts({AWKWARD: AWKWARD})
    page.table([AWKWARD, "dB"], [[AWKWARD, 1.234], ["", None]], AWKWARD)
    page.figure(figure, AWKWARD)
    page.stills([(AWKWARD, Frame.grey(16, 16))])
    page.write(tmp_path / "report.html")

    parsed = Parsed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "script" not in parsed.tags
    assert parsed.texts.count(AWKWARD) == 14
    assert {"1.23", "–"} <= set(parsed.texts)
    assert [address[:11] for address in parsed.addresses] == ["data:image/"] * 2


def test_csv_defuses_formulas_and_leaves_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", ["=a", "b", "c", "d", "e"], [["@SUM(1)", -1.5, "-2", None, 'x,"y"\nz']])
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=a", "b", "c", "d", "e"], ["'@SUM(1)", "-1.5", "-2", "", 'x,"y"\nz']]


def test_a_piped_table_keeps_each_row_on_one_line(capsys):
    print_table(["name", "dB"], [["[red]" + "long " * 40 + "\n\x1b", 30.0]])
    header, row = capsys.readouterr().out.splitlines()
    assert (header.split(), row.split()) == (["name", "dB"], ["[red]long", *["long"] * 39, "30.00"])


def test_markdown():
    assert markdown_table(["a", "b"], [["x|y", 2]]) == "| a | b |\n| --- | --: |\n| x\\|y | 2 |"
