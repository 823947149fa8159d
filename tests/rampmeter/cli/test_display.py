from rampmeter.cli import display


def test_a_long_study_says_once_how_long_it_will_take(monkeypatch, capsys):
    monkeypatch.setattr(display, "monotonic", lambda: 0)
    long, resumed, short = (display.Forecast(at_once=2) for _ in range(3))
    monkeypatch.setattr(display, "monotonic", lambda: 300)
    long(1, 30), long(2, 30), resumed(21, 30), short(1, 3)
    assert [line.partition(".")[0] for line in capsys.readouterr().err.splitlines()] == [
        "At this pace the other 29 runs take about 70 minutes",
        "At this pace the other 9 runs take about 20 minutes",
    ]
